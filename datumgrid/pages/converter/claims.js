// What a table's columns say of its frame, its zone and its epoch, held to what the page takes them to be.

import { finding, limits, patterns, plainDigits, vocabulary } from "./vocabulary.js";

const WORD = /อินเดียน|[0-9]+|\+|(?:(?![ก-๙])\p{L})+/gu;
const EPOCH_IN_A_CELL = /(?:@|epoch)\W*(\d{4}\.\d+)/i;
const BUDDHIST_YEARS = 543;
const MOST_VALUES = 200;
const { fits, places } = vocabulary;

const everywhere = (pattern) => new RegExp(pattern.source, "gi");
const plainName = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}+]/gu, "");

// The datums that a text names, and the text without them. `where` is how far a doubtful name is believed there.
function datumsIn(text, where) {
  const found = [];
  let rest = text.replace(everywhere(patterns.code), (whole, code) => {
    if (!Object.hasOwn(vocabulary.codes, code)) return whole;
    const [number, zone] = vocabulary.codes[code];
    found.push({ number, zone });
    return " ";
  });
  const words = [...rest.matchAll(WORD)].filter(([word]) => word.toLowerCase() !== "datum");
  for (let start = 0; start < words.length; start++) {
    for (let stop = Math.min(start + limits.mostWords, words.length); stop > start; stop--) {
      const key = words.slice(start, stop).join("").toLowerCase();
      if (!Object.hasOwn(vocabulary.names, key)) continue;
      const [place, number] = vocabulary.names[key];
      if (place > where) continue;
      const [from, to] = [words[start].index, words[stop - 1].index + words[stop - 1][0].length];
      found.push({ number });
      rest = rest.slice(0, from) + " ".repeat(to - from) + rest.slice(to);
      start = stop - 1;
      break;
    }
  }
  const datums = found.map(({ number, zone }) => {
    const [name, fit, isItrf] = vocabulary.datums[number];
    return { name, fit, isItrf, zone };
  });
  return { datums, rest };
}

// A column's claims, if it is headed as datums or holds nothing else. A remark says nothing of its row's datum.
function claimsIn(heading, cells) {
  if (patterns.aboutHeights.test(heading) || patterns.ofThePast.test(heading)) return [];
  const isHeaded = patterns.aboutFrames.test(heading);
  const claims = [];
  for (const cell of cells) {
    const record = cell.match(patterns.record);
    const text = patterns.ofCodes.test(heading) && /^\d+$/.test(cell) ? `EPSG:${cell}` : cell;
    const where = isHeaded || record ? places.BESIDE_THE_WORD_DATUM : places.ANYWHERE;
    const { datums, rest } = datumsIn(record ? record[1] : text, where);
    const isOnlyAName = datums.length && !rest.replace(everywhere(patterns.besideAName), "");
    if (!(isHeaded || record || isOnlyAName)) return [];
    claims.push({ heading, text: cell, datums, record });
  }
  return claims;
}

function againstFrame({ datums, record }, { frames, side }) {
  const names = frames.map((frame) => plainName(frame.name));
  if (record && plainName(record[1]) === names[side]) return null;
  if (record && plainName(record[1]) === names[1 - side]) return "target-frame";
  if (datums.some(({ fit }) => fit[side] >= Math.max(fits.FAMILY, fit[1 - side]))) return null;
  for (const { fit, isItrf } of datums) {
    if (fit[1 - side] > Math.max(fit[side], fits.SAYS_NOTHING)) return "target-frame";
    if (fit[side] === fits.NONE) return isItrf && frames[side].is_itrf ? "itrf" : "datum";
  }
  return null;
}

function namesAnotherZone({ text, datums, record }, zone) {
  const written = record ? [] : [...text.matchAll(everywhere(patterns.zone))].map((found) => Number(found[1]));
  const coded = datums.map((datum) => datum.zone).filter(Boolean);
  return (written.length > 0 && !written.includes(Math.abs(zone))) || (coded.length > 0 && !coded.includes(zone));
}

// Whether an epoch, as written, is not the assumed one: nor its whole year, its rounding or its label.
function isAnotherEpoch(text, { frames, side, epoch }) {
  if (text === frames[side].epoch_label) return false;
  const [, whole, decimals] = text.match(/^(\d{4})(?:[.,](\d+))?$/) ?? [];
  const year = whole ? Number(`${whole}.${decimals ?? 0}`) : 1970 + Date.parse(text) / (365.2425 * 864e5);
  const christianYear = year > 2400 ? year - BUDDHIST_YEARS : year;
  if (whole && !decimals) return Math.floor(epoch) !== christianYear;
  const slack = decimals?.length === 1 && decimals !== "0" ? 0.05 : limits.noticeableYears;
  return !(Math.abs(christianYear - epoch) <= slack);
}

// Whether a survey's date is not the assumed epoch. Of one that is not written year first, only the year is sure.
function isAnotherDate(text, assumed) {
  const [year] = text.match(/(?<!\d)\d{4}(?!\d)/) ?? [];
  return Boolean(year) && isAnotherEpoch(/^(19|20)\d\d[-.]\d/.test(text) ? text : year, assumed);
}

function* inTitle(title, assumed) {
  const text = plainDigits(title).replaceAll("_", " ");
  const where = patterns.aboutFrames.test(text) ? places.BESIDE_THE_WORD_DATUM : places.IN_A_TITLE;
  const claim = { text, datums: datumsIn(text, where).datums };
  const epoch = text.match(EPOCH_IN_A_CELL)?.[1];
  const name = againstFrame(claim, assumed) ?? (assumed.epoch && epoch && isAnotherEpoch(epoch, assumed) && "epoch");
  if (name) yield finding(name, "contrary_title", { text: title, frame: assumed.label });
  if (assumed.zone && namesAnotherZone(claim, assumed.zone)) yield finding("zone", "other_zone", { text: title });
}

// Returns the findings, and the places among the kept columns of those that would be false of the result.
// `assumed` holds the two frames, the input's side, its epoch and its zone, whether the user has typed that epoch,
// and whether the result's form or its epoch differs.
export function checkClaims({ points, keptHeadings, titles }, assumed) {
  const findings = titles.flatMap((title) => [...inTitle(title, assumed)]);
  const stale = new Set();
  const columns = keptHeadings.map((heading, index) => {
    const distinct = new Set(points.map(({ kept }) => plainDigits(kept[index].trim()).slice(0, 500)));
    const cells = [...distinct].filter(Boolean).slice(0, MOST_VALUES);
    return { heading: heading.trim(), cells, claims: claimsIn(heading.trim(), cells) };
  });
  const isRecorded = columns.some(({ claims }) => claims.some((claim) => claim.record));
  const { side, epoch, zone, label } = assumed;
  const find = (name, heading, text) => findings.push(finding(name, "contrary", { heading, text, frame: label }));
  for (const [index, { heading, cells, claims }] of columns.entries()) {
    for (const claim of claims) {
      const name = againstFrame(claim, assumed);
      const stated = claim.record ? claim.record[2] : claim.text.match(EPOCH_IN_A_CELL)?.[1];
      if (name) find(name, heading, claim.text);
      else if (epoch && stated && isAnotherEpoch(stated, assumed)) find("epoch", heading, claim.text);
      if (zone && namesAnotherZone(claim, zone)) findings.push(finding("zone", "other_zone", { text: claim.text }));
      const isOfTheFrame = claim.datums.some(({ fit }) => fit[1 - side] < Math.max(fit[side], fits.SAYS_NOTHING));
      const isOfTheMap = assumed.isReprojected && namesAnotherZone(claim, NaN);
      if (isOfTheFrame || isOfTheMap || claim.record) stale.add(index);
    }
    const bare = heading.replace(/\s*[([].*/, "").replaceAll("_", " ");
    if (patterns.epoch.test(bare) && assumed.changesEpoch) stale.add(index);
    if (!epoch || isRecorded) continue;
    const isOtherEpoch = (cell) => patterns.epoch.test(bare) && /\d{4}/.test(cell) && isAnotherEpoch(cell, assumed);
    const isOtherDate = (cell) => assumed.heedsDates && patterns.date.test(bare) && isAnotherDate(cell, assumed);
    const other = cells.find((cell) => isOtherEpoch(cell) || isOtherDate(cell));
    if (other) find("epoch", heading, other);
  }
  return { findings, stale };
}
