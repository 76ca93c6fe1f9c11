// From typed or pasted text to points. Only plain layouts are read, and whatever is in doubt is refused.

import { isHeader, rolesByHeading } from "./headings.js";
import { axesOf, Refusal, readPoint } from "./values.js";
import { patterns } from "./vocabulary.js";

const MOST_ROWS = 100000;
const MOST_TITLES = 20;
const NO_NAME = /^\s*[NSEW]?[-+−\d\s.,°º:'"′″’”]*[NSEW]?\s*$/i;
const OTHER_UNIT = /(?<![a-z])(?:(?:us ?)?ft|feet|foot|[kcm]m|gon|grads?|rad(?:ians?)?|packed|dd\.mm\w*)(?![a-z])|ฟุต/i;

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
  // A title may have any punctuation, so the last of the first lines is asked.
  const lines = text.split("\n", 2 * MOST_TITLES).filter((line) => /[\d๐-๙].*[\t;, ].*[\d๐-๙]/.test(line));
  const sample = (lines.at(-1) ?? text).replace(/(?<=^|[\t;,])"[^"]*"/g, "");
  const separator = ["\t", ";", ","].find((each) => sample.includes(each));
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

// Takes the rows above the table off the list, and returns their texts.
function takeTitles(rows) {
  const isTitle = ({ cells }) => cells.filter((cell) => cell.trim()).length === 1 && !NO_NAME.test(cells.join(""));
  const header = rows
    .slice(0, MOST_TITLES)
    .findLastIndex((row, index) => isHeader(row.cells) && !hasPoint(rows, index));
  const count = header >= 0 ? header : rows.findIndex((row) => !isTitle(row));
  return rows.splice(0, Math.max(count, 0)).map(({ cells }) => cells.join(" ").trim());
}

// Whether any row before this one has two numbers with decimals, as a point does and a title hardly.
function hasPoint(rows, end) {
  return rows.slice(0, end).some(({ cells }) => cells.filter((cell) => /^\s*-?\d+[.,]\d{3}/.test(cell)).length >= 2);
}

// A title may give the numbers a meaning that the page cannot follow.
function checkTitles(titles, hasHeights, { takesLevelled }) {
  const isOfSeaLevel = (title) => hasHeights && !takesLevelled && patterns.notEllipsoidal.test(title);
  const odd = titles.find((title) => OTHER_UNIT.test(title) || isOfSeaLevel(title));
  if (odd) throw new Refusal("doubtful_title", { text: odd });
}

// Two columns alone, or a name that no one could take for a number and then two or three.
function rolesByPlace(rows, form) {
  const count = rows[0].cells.length;
  const isNamed = rows.every((row) => !NO_NAME.test(row.cells[0]));
  const hasNumbers = rows[0].cells.some((cell) => /\d/.test(cell) && NO_NAME.test(cell));
  if (!hasNumbers && rows.length > 1 && rows[0].cells.every((cell) => /\p{L}{2}|^\s*\p{L}?\s*$/u.test(cell)))
    throw new Refusal("unknown_headings", { text: ["name", ...axesOf(form), "height"].join(", ") });
  if (count === 2) return axesOf(form);
  if (isNamed && (count === 3 || count === 4)) return ["name", ...axesOf(form), "height"].slice(0, count);
  throw new Refusal("needs_headings", { text: ["name", ...axesOf(form), "height"].join(", ") });
}

// Where commas part the cells, each decimal comma makes one more.
function raggedRefusal(cells, roles) {
  const isCut = cells.length >= roles.length + 2 && !cells.some((cell) => /\d\.\d/.test(cell));
  if (isCut) return new Refusal("decimal_comma", { text: cells.join(",") });
  return new Refusal("ragged", { count: cells.length, wanted: roles.length });
}

// `isInside` says whether the grid holds a point.
export function readTable(text, setting, isInside) {
  const rows = split(text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n"), setting.form);
  const titles = takeTitles(rows);
  if (!rows.length) throw new Refusal("no_rows");
  if (rows.length > MOST_ROWS + 1) throw new Refusal("too_many", { count: MOST_ROWS.toLocaleString("en") });
  let roles = rolesByHeading(rows[0].cells, setting);
  const headings = roles && rows.shift().cells;
  if (!rows.length) throw new Refusal("no_rows");
  roles ??= rolesByPlace(rows, setting.form);
  checkTitles(titles, roles.includes("height"), setting);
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
      if (cells.length !== roles.length) throw raggedRefusal(cells, roles);
      return {
        ...readPoint(byRole, setting),
        name: (byRole.name ?? "").trim().replace(/^'(?=[-=+@])/, ""), // our own guard against formulas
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
  if (roles.includes("height") && !setting.takesLevelled && keptHeadings.some(saysSeaLevel))
    throw new Refusal("doubtful_column", { text: keptHeadings.find(saysSeaLevel) });
  // The kept columns that stand where each coordinate's minutes and seconds would.
  const besideAngles = [first, second].map((role) => {
    const places = [1, 2].map((step) => kept.indexOf(roles.indexOf(role) + step));
    return places[0] < 0 ? [] : places.filter((place) => place >= 0);
  });
  // The coordinates' own headings may name a frame or a zone, as a title may.
  titles.push(...(headings ?? []).filter((_, index) => [first, second].includes(roles[index])));
  return { points, roles, headings, keptHeadings, besideAngles, titles };
}
