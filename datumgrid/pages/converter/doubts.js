// What a table's numbers show: packed angles, unread minutes, a second table, and velocities of its own.

import { finding, limits, vocabulary } from "./vocabulary.js";

const METRES_PER_DEGREE = 111195;
const NUMBER_IN_PARTS = /(\d+)(?:\.(\d*))?/;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

// The chance that one decimal of every angle stays under 6, or NaN if one does not. packing.py explains it.
function chanceUnderSix(numbers, place) {
  const runs = new Map();
  const seen = new Set();
  for (const { axis, whole, decimals: written } of numbers) {
    const decimals = written.replace(/0+$/, "");
    const digit = Number(decimals[place] ?? 0);
    if (digit > 5) return NaN;
    if (decimals.length <= place || seen.has(`${axis},${decimals}`)) continue;
    seen.add(`${axis},${decimals}`);
    const key = [axis, whole, decimals.slice(0, place)].join();
    const [least, most] = runs.get(key) ?? [digit, digit];
    runs.set(key, [Math.min(least, digit), Math.max(most, digit)]);
  }
  return [...runs.values()].reduce((chance, [least, most]) => (chance * (6 - most + least)) / 10, 1);
}

function* inAngles({ points, keptHeadings, besideAngles }) {
  const numbers = points.slice(0, 1000).flatMap(({ written }) =>
    written.map((text, axis) => {
      const [, whole, decimals = ""] = text.match(NUMBER_IN_PARTS);
      return { axis, whole, decimals };
    }),
  );
  const [ofMinutes, ofSeconds] = [0, 2].map((place) => chanceUnderSix(numbers, place));
  if (ofMinutes < limits.largestChance || ofMinutes * ofSeconds < limits.largestChance)
    yield finding("angles", "packed");
  const isUnderSixty = (index) => points.every(({ kept }) => /^\s*[0-5]?\d(\.\d*)?\s*$/.test(kept[index]));
  const suspects = besideAngles.flatMap((indices, axis) => {
    const isWhole = numbers.every((number) => number.axis !== axis || !Number(number.decimals));
    const stop = indices.findIndex((index) => !isUnderSixty(index));
    return isWhole ? indices.slice(0, stop < 0 ? undefined : stop) : [];
  });
  if (suspects.length > 1)
    yield finding("angles", "unread_minutes", { text: suspects.map((index) => keptHeadings[index]).join(", ") });
}

// Points after a blank line that repeat the names above it, all moved much alike.
function* inSecondTable({ points }) {
  const start = points.findIndex((point) => point.followsBlank && point !== points[0]);
  const first = new Map(points.slice(0, Math.max(start, 0)).map((point) => [point.name, point]));
  const repeated = points.slice(start).filter(({ name }) => name && first.has(name));
  if (!repeated.length) return;
  const shifts = repeated.map(({ name, lat, lon }) => [
    (lat - first.get(name).lat) * METRES_PER_DEGREE,
    (lon - first.get(name).lon) * METRES_PER_DEGREE * Math.cos((lat * Math.PI) / 180),
  ]);
  const typical = [0, 1].map((axis) => median(shifts.map((shift) => shift[axis])));
  const size = Math.hypot(...typical);
  const scatter = median(shifts.map(([north, east]) => Math.hypot(north - typical[0], east - typical[1])));
  if (size > limits.leastShiftM && size < limits.largestShiftM && scatter < limits.alikeShare * size)
    yield finding("two-tables", "two_tables", { metres: size.toFixed(2) });
}

function* inVelocities({ points, keptHeadings }) {
  const bare = keptHeadings.map((heading) => heading.toLowerCase().replace(/[([].*|[^a-z]/g, ""));
  const columnOf = (axis) => bare.findIndex((heading) => new RegExp(vocabulary.velocities[axis]).test(heading));
  for (const axes of [["east", "north"], [..."xyz"]]) {
    const columns = axes.map(columnOf);
    if (!columns.includes(-1) && points.some(({ kept }) => columns.some((index) => Number(kept[index]))))
      yield finding("own-velocities", "own_velocities", { text: columns.map((at) => keptHeadings[at]).join(", ") });
  }
}

// `years` is the time that the conversion spans.
export function checkNumbers(input, form, years) {
  const hasEpochs = input.keptHeadings.some((heading) => /epoch|date|parcel/i.test(heading));
  return [
    ...(form === "degrees" ? inAngles(input) : []),
    ...(hasEpochs ? [] : inSecondTable(input)),
    ...(Math.abs(years) > limits.noticeableYears ? inVelocities(input) : []),
  ];
}
