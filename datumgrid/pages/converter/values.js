// From one cell's text to a number. Whatever is in doubt is refused, with its cause.

import { plainDigits } from "./vocabulary.js";

const LARGEST_HEIGHT_M = 100000;
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)$/;
const DECIMAL_COMMA = /^[^,.]*\d,\d+[^,.\d]*$/;
const TWO_NUMBERS =
  /^[NSEW]?[-+]?\d+\.\d+ ?°? ?[NSEW]?[ ,;]+[NSEW]?[-+]?\d+\.\d+|^\d{6,}[ ,;]+\d{6,}|\d.*[NS].*\d.*[EW]/i;
const ANGLES = {
  degrees: /^(\d+\.?\d*) ?°?$/,
  dms: /^(\d{1,3})(?: ?[°:] ?| )(\d{1,2})(?: ?[':] ?| )(\d{1,2}(?:\.\d*)?) ?(?:"|'')?$/,
};
// As a handheld receiver shows it. Bare whole minutes may have lost their seconds, and are not taken.
const DECIMAL_MINUTES = /^(\d{1,3})(?: ?[°:] ?| )(\d{1,2}\.\d+|\d{1,2}(?= ?')) ?'?$/;
const BANDS = "CDEFGHJKLMNPQRSTUVWX"; // of 8° each, from 80° south

// `key` names a sentence in words.json, and `values` fill it.
export class Refusal extends Error {
  constructor(key, values = {}) {
    super(key);
    Object.assign(this, { key, values });
  }
}

export const axesOf = (form) => (form === "utm" ? ["easting", "northing"] : ["latitude", "longitude"]);

// A phone's keyboard curls quotes, and has several rings. Text that is copied from a map may hold invisible marks.
const plain = (text) =>
  plainDigits(text)
    .replace(/\p{Cf}/gu, "")
    .replace(/\s+/g, " ")
    .replace(/[−–]/g, "-")
    .replace(/[′‘’´`]/g, "'")
    .replace(/[″“”]/g, '"')
    .replace(/[º˚]/g, "°")
    .trim();

function unreadable(text, role, key) {
  if (!text) return new Refusal("empty", { role });
  if (TWO_NUMBERS.test(text)) return new Refusal("two_in_one", { text });
  return new Refusal(DECIMAL_COMMA.test(text) ? "decimal_comma" : key, { text });
}

function readAngle(text, axis, form) {
  const [, before, sign, body, after] = text.toUpperCase().match(/^([NSEW]?) ?([-+]?)(.*?) ?([NSEW]?)$/s);
  const letter = before + after;
  const parts = body.match(ANGLES[form]) ?? (form === "dms" && body.match(DECIMAL_MINUTES));
  if (!parts) throw unreadable(text, axis, `not_${form}`);
  const [degrees, minutes = 0, seconds = 0] = parts.slice(1).map(Number);
  const size = degrees + minutes / 60 + seconds / 3600;
  const [letters, most] = axis === "latitude" ? [["N", "S"], 90] : [["E", "W"], 360];
  if (letter.length === 1 && !letters.includes(letter)) throw new Refusal("other_axis", { text, role: axis });
  if (letter && (sign || letter.length > 1)) throw new Refusal("hemisphere", { text });
  if (minutes >= 60 || seconds >= 60 || size > most) throw new Refusal(`range_${axis}`, { text });
  return sign === "-" || letter === letters[1] ? -size : size;
}

function readLength(text, role, least, most) {
  if (!NUMBER.test(text)) throw unreadable(text, role, "not_number");
  if (!(Number(text) >= least && Number(text) <= most)) throw new Refusal(`range_${role}`, { text });
  return Number(text);
}

// Whether a cell names this zone: by its number alone, with its hemisphere, or with the band of this latitude.
function isZone(text, zone, lat) {
  const [, number, letter] = text.toUpperCase().match(/^(\d{1,2})(?:\.0)? ?([A-Z]?)$/) ?? [];
  if (Number(number) !== Math.abs(zone)) return false;
  if (!letter || letter === (zone < 0 ? "S" : "N")) return true;
  const middle = BANDS.indexOf(letter) * 8 - 76;
  return BANDS.includes(letter) && Math.abs(Math.min(lat, 80) - middle) < 4.5;
}

// `cells` holds text by role. `setting` holds the form, the zone, its projection and the frame's meridian.
export function readPoint(cells, { form, zone, utm, meridian }) {
  const text = (role) => plain(cells[role] ?? "");
  const readHeight = () =>
    text("height") ? readLength(text("height"), "height", -LARGEST_HEIGHT_M, LARGEST_HEIGHT_M) : NaN;
  if (form !== "utm") {
    const [lat, lon] = axesOf(form).map((axis) => readAngle(text(axis), axis, form));
    return { lat, lon: lon + meridian, height: readHeight(), written: axesOf(form).map(text) };
  }
  const [lon, lat] = utm.inverse([
    readLength(text("easting"), "easting", 50000, 950000),
    readLength(text("northing"), "northing", 0, 10000000),
  ]);
  if (cells.zone !== undefined && !isZone(text("zone"), zone, lat))
    throw text("zone") ? new Refusal("other_zone", { text: text("zone") }) : new Refusal("empty", { role: "zone" });
  return { lat, lon, height: readHeight() };
}

export function readYear(text) {
  const year = plain(text);
  if (!/^\d{4}(\.\d*)?$/.test(year) || year < 1850 || year > 2150) throw new Refusal("not_year", { text });
  return Number(year);
}
