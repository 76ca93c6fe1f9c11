// From typed or pasted text to points. Only plain layouts are read, and whatever is in doubt is refused.

import { patterns, vocabulary } from "./vocabulary.js";

const MOST_ROWS = 100000;
const LARGEST_HEIGHT_M = 100000;
const [OF_ANGLES, OF_LENGTHS, NO_UNIT] = [/[([](°|deg|degrees|dms)[)\]]$/, /[([]m[)\]]$/, /$/];
// The roles that the page reads, each with the units that may end its heading.
const UNITS = {
  name: NO_UNIT,
  latitude: OF_ANGLES,
  longitude: OF_ANGLES,
  easting: OF_LENGTHS,
  northing: OF_LENGTHS,
  height: OF_LENGTHS,
  zone: NO_UNIT,
};
// Such a column would change what the others mean, or would keep old coordinates beside the new.
const UNREAD = /^(hemi.*|n\/?s|e\/?w|units?|(lat|lon|north|east|height|elev|alt)[\W_].*)$/;
const UNREAD_ROLES = ["x", "y", "z", "wkt", "mgrs"];
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)$/;
const ANGLES = {
  degrees: /^(\d+\.?\d*) ?°?$/,
  dms: /^(\d{1,3})(?: ?[°:] ?| )(\d{1,2})(?: ?['′:] ?| )(\d{1,2}(?:\.\d*)?) ?(?:["″]|'')?$/,
};

// `key` names a sentence in words.json, and `values` fill it.
export class Refusal extends Error {
  constructor(key, values = {}) {
    super(key);
    Object.assign(this, { key, values });
  }
}

export const axesOf = (form) => (form === "utm" ? ["easting", "northing"] : ["latitude", "longitude"]);

function readAngle(text, axis, form) {
  const [, before, sign, body, after] = text.toUpperCase().match(/^([NSEW]?) ?([-+]?)(.*?) ?([NSEW]?)$/s);
  const [letter, parts] = [before + after, body.match(ANGLES[form])];
  if (!parts) throw new Refusal(`not_${form}`, { text });
  const [degrees, minutes = 0, seconds = 0] = parts.slice(1).map(Number);
  const size = degrees + minutes / 60 + seconds / 3600;
  const [letters, most] = axis === "latitude" ? [["N", "S"], 90] : [["E", "W"], 360];
  if (letter && (sign || !letters.includes(letter))) throw new Refusal("hemisphere", { text });
  if (minutes >= 60 || seconds >= 60 || size > most) throw new Refusal(`range_${axis}`, { text });
  return sign === "-" || letter === letters[1] ? -size : size;
}

function readLength(text, role, least, most) {
  if (!NUMBER.test(text)) throw new Refusal("not_number", { text });
  if (!(Number(text) >= least && Number(text) <= most)) throw new Refusal(`range_${role}`, { text });
  return Number(text);
}

// `cells` holds text by role. `setting` holds the form, the zone, its projection and the frame's meridian.
export function readPoint(cells, { form, zone, utm, meridian }) {
  const text = (role) => (cells[role] ?? "").replace(/\s+/g, " ").replace("−", "-").trim();
  const height = text("height") ? readLength(text("height"), "height", -LARGEST_HEIGHT_M, LARGEST_HEIGHT_M) : NaN;
  if (form !== "utm") {
    const [lat, lon] = axesOf(form).map((axis) => readAngle(text(axis), axis, form));
    return { lat, lon: lon + meridian, height, written: axesOf(form).map(text) };
  }
  const own = `${Math.abs(zone)}`;
  if (cells.zone !== undefined && ![own, own + (zone < 0 ? "S" : "N")].includes(text("zone").toUpperCase())) {
    throw new Refusal("other_zone", { text: text("zone") });
  }
  const [lon, lat] = utm.inverse([
    readLength(text("easting"), "easting", 50000, 950000),
    readLength(text("northing"), "northing", 0, 10000000),
  ]);
  return { lat, lon, height };
}

export function readYear(text) {
  if (!/^\d{4}(\.\d*)?$/.test(text.trim()) || text < 1850 || text > 2150) throw new Refusal("not_year", { text });
  return Number(text);
}

export function decode(bytes) {
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text;
  } catch {
    // refused below
  }
  throw new Refusal("not_utf8");
}

function withoutBlanks(rows) {
  const isBlank = (row) => !row.cells.some((cell) => cell.trim());
  return rows
    .map((row, index) => ({ ...row, followsBlank: index > 0 && isBlank(rows[index - 1]) }))
    .filter((row) => !isBlank(row));
}

// The rows that are not empty, each with its line.
function split(text, form) {
  const first = text.match(/^.*\S.*$/m)[0].replace(/"[^"]*"/g, "");
  const separator = ["\t", ";", ","].find((each) => first.includes(each));
  if (!separator && form === "dms") throw new Refusal("no_separator");
  if (!separator) {
    const rows = text.split("\n").map((row, index) => ({ line: index + 1, cells: row.trim().split(/ +/) }));
    return withoutBlanks(rows);
  }
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^"${separator}\\n][^${separator}\\n]*|))(${separator}|\\n|$)`, "y");
  const rows = [];
  for (let line = 1, row = { line, cells: [] }, end = separator; end; ) {
    const found = cell.exec(text);
    if (!found) throw new Refusal("open_quote", { line });
    row.cells.push(found[1]?.replaceAll('""', '"') ?? found[2]);
    line += found[0].split("\n").length - 1;
    end = found[3];
    if (end !== separator) {
      rows.push(row);
      row = { line, cells: [] };
    }
  }
  return withoutBlanks(rows);
}

const spells = (role, key) => vocabulary.spellings[role].includes(key.replace(/^utm|^ค่า|[\s_.]/g, ""));

function roleOf(heading, keys) {
  const key = heading.trim().toLowerCase();
  // By convention H is above sea level. Beside an instrument's height, HT is a target's.
  if (/^H(?![A-Za-z])/.test(heading.trim()) || (key === "ht" && keys.some((other) => spells("pole", other))))
    return undefined;
  return Object.keys(UNITS).find((role) => spells(role, key.replace(UNITS[role], "")));
}

function rolesByHeading(headings, form) {
  const keys = headings.map((heading) => heading.trim().toLowerCase());
  const roles = headings.map((heading) => roleOf(heading, keys));
  const isUnread = (key) => UNREAD.test(key) || UNREAD_ROLES.some((role) => spells(role, key));
  const [wanted, others] = [axesOf(form), axesOf(form === "utm" ? "degrees" : "utm")];
  if (!roles.some((role) => wanted.includes(role) || others.includes(role))) return null;
  if (!wanted.every((role) => roles.includes(role))) throw new Refusal(`lacks_${wanted[0]}`);
  const isDoubtful = (role, index) =>
    role ? others.includes(role) || (role !== "name" && roles.indexOf(role) < index) : isUnread(keys[index]);
  const doubtful = roles.findIndex(isDoubtful);
  if (doubtful >= 0) throw new Refusal("doubtful_column", { text: headings[doubtful] });
  return roles.map((role, index) => (roles.indexOf(role) === index ? role : undefined));
}

// Two columns alone, or a name that no one could take for a number and then two or three.
function rolesByPlace(rows, form) {
  const count = rows[0].cells.length;
  const isNamed = rows.every((row) => !/^\s*[NSEW]?[-+−\d\s.,°:'"′″]*[NSEW]?\s*$/i.test(row.cells[0]));
  if (count === 2) return axesOf(form);
  if (isNamed && (count === 3 || count === 4)) return ["name", ...axesOf(form), "height"].slice(0, count);
  throw new Refusal("needs_headings", { text: ["name", ...axesOf(form), "height"].join(", ") });
}

// `isInside` says whether the grid holds a point.
export function readTable(text, setting, isInside) {
  const rows = split(text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n"), setting.form);
  if (!rows.length) throw new Refusal("no_rows");
  if (rows.length > MOST_ROWS + 1) throw new Refusal("too_many", { count: MOST_ROWS.toLocaleString("en") });
  let roles = rolesByHeading(rows[0].cells, setting.form);
  const headings = roles && rows.shift().cells;
  if (!rows.length) throw new Refusal("no_rows");
  roles ??= rolesByPlace(rows, setting.form);
  const kept = roles.flatMap((role, index) => (!role || role === "zone" ? [index] : []));
  const [first, second] = axesOf(setting.form);
  let fitsSwapped = !headings;
  const points = rows.map(({ line, cells, followsBlank }) => {
    const byRole = Object.fromEntries(roles.map((role, index) => [role, cells[index]]));
    try {
      fitsSwapped &&= isInside(readPoint({ ...byRole, [first]: byRole[second], [second]: byRole[first] }, setting));
    } catch {
      fitsSwapped = false;
    }
    try {
      if (cells.length !== roles.length) throw new Refusal("ragged", { count: cells.length, wanted: roles.length });
      return {
        ...readPoint(byRole, setting),
        name: (byRole.name ?? "").trim(),
        kept: kept.map((at) => cells[at]),
        followsBlank,
      };
    } catch (error) {
      if (error instanceof Refusal) error.values.line = line;
      throw error;
    }
  });
  if (fitsSwapped) throw new Refusal("either_order", { text: [first, second].join(", ") });
  const keptHeadings = kept.map((index) => headings[index]);
  const saysSeaLevel = (heading, at) =>
    patterns.aboutHeights.test(heading) &&
    patterns.aboutFrames.test(heading) &&
    points.some((point) => patterns.notEllipsoidal.test(point.kept[at]));
  if (roles.includes("height") && keptHeadings.some(saysSeaLevel))
    throw new Refusal("doubtful_column", { text: keptHeadings.find(saysSeaLevel) });
  // The kept columns that stand where each coordinate's minutes and seconds would.
  const besideAngles = [first, second].map((role) => {
    const places = [1, 2].map((step) => kept.indexOf(roles.indexOf(role) + step));
    return places[0] < 0 ? [] : places.filter((place) => place >= 0);
  });
  return { points, roles, headings, keptHeadings, besideAngles };
}
