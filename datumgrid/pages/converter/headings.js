// Which column is which, by the command's own spellings. headings.py has the fuller rules.

import { axesOf, Refusal } from "./values.js";
import { patterns, plainDigits, vocabulary } from "./vocabulary.js";

const [OF_ANGLES, OF_LENGTHS] = [/^(deg|degrees?|dd|dms|min|sec)$/, /^(m|ม|met(er|re)s?)$/];
// The roles that the page reads, each with the words that may stand beside its name.
const UNITS = {
  name: /^$/,
  latitude: OF_ANGLES,
  longitude: OF_ANGLES,
  easting: OF_LENGTHS,
  northing: OF_LENGTHS,
  height: OF_LENGTHS,
  zone: /^$/,
};
// Such a column would change what the others mean, or would keep old coordinates beside the new.
const UNREAD = /^(hemi.*|n\/?s|e\/?w|units?|(lat|lon|north|east|height|elev|alt)[\W_].*)$/;
const UNREAD_ROLES = ["x", "y", "z", "wkt", "mgrs"];

const withoutAll = (text, pattern) => text.replace(new RegExp(pattern.source, "gi"), " ");

// A heading's words, less those that say nothing of what the column holds.
function wordsOf(heading) {
  let text = plainDigits(heading)
    .replace(/(?<=[a-z]{2})(?=[A-Z])/g, " ")
    .toLowerCase();
  for (const [mark, word] of Object.entries(vocabulary.marks)) text = text.replaceAll(mark, ` ${word} `);
  text = text.replace(/[\s_.,:;#*/%!=@()[\]{}-]+/g, " ");
  return withoutAll(withoutAll(text, patterns.frameWords), patterns.neutral).split(" ").filter(Boolean);
}

// Whether the words are a spelling of the role, and then only its units.
function spells(role, words, units = /^$/) {
  const isSpelling = (count) => vocabulary.spellings[role].includes(words.slice(0, count).join(""));
  const rest = (count) => words.slice(count);
  // Minutes or seconds alone are a part of an angle, and after degrees they are its form.
  const isWhole = (count) => !rest(count).some((word) => /min|sec/.test(word)) || rest(count).includes("deg");
  return words.some(
    (_, index) => isSpelling(index + 1) && isWhole(index + 1) && rest(index + 1).every((word) => units.test(word)),
  );
}

// By convention H is above sea level, and h is ellipsoidal.
const isLevelled = (heading) =>
  (/^H(?![A-Za-z])/.test(heading.trim()) && !/^H\W*ell/i.test(heading.trim())) ||
  (patterns.notEllipsoidal.test(heading.replaceAll("_", " ")) && !patterns.undulation.test(heading));

// `takesLevelled` says that the height to read is that above sea level.
function roleOf(heading, headings, takesLevelled) {
  const words = wordsOf(heading);
  if (isLevelled(heading)) {
    const isInMetres = !words.some((word) => /^(us)?(ft|feet|foot)$|^[mc]m$/.test(word));
    return takesLevelled && isInMetres ? "height" : undefined;
  }
  // Beside an instrument's height, HT is a target's.
  if (words.join() === "ht" && headings.some((other) => spells("pole", wordsOf(other)))) return undefined;
  const role = Object.keys(UNITS).find((each) => spells(each, words, UNITS[each]));
  const isEllipsoidal = /ell|hae|ทรงรี/i.test(heading) || headings.some(isLevelled);
  return role === "height" && takesLevelled && isEllipsoidal ? undefined : role;
}

// Whether a row heads coordinates, of any form or unit.
export function isHeader(cells) {
  const axes = [...axesOf("utm"), ...axesOf("degrees"), "x", "y"];
  return cells.filter((cell) => axes.some((axis) => spells(axis, wordsOf(cell), /^\D/))).length >= 2;
}

// Each column's role, or null if the row has no coordinate's heading.
export function rolesByHeading(headings, { form, takesLevelled }) {
  const roles = headings.map((heading) => roleOf(heading, headings, takesLevelled));
  const [wanted, others] = [axesOf(form), axesOf(form === "utm" ? "degrees" : "utm")];
  if (!isHeader(headings) && !roles.some((role) => wanted.includes(role) || others.includes(role))) return null;
  const hasOtherUnit = (heading) => wanted.some((role) => spells(role, wordsOf(heading), /./));
  const isUnread = (heading) =>
    UNREAD.test(heading.trim().toLowerCase()) || UNREAD_ROLES.some((role) => spells(role, wordsOf(heading)));
  if (!wanted.every((role) => roles.includes(role))) {
    const odd = headings.find((heading, index) => !roles[index] && hasOtherUnit(heading));
    throw odd ? new Refusal("other_unit", { text: odd }) : new Refusal(`lacks_${wanted[0]}`);
  }
  const isDoubtful = (role, index) =>
    role ? others.includes(role) || (role !== "name" && roles.indexOf(role) < index) : isUnread(headings[index]);
  const doubtful = roles.findIndex(isDoubtful);
  if (doubtful >= 0) throw new Refusal("doubtful_column", { text: headings[doubtful] });
  // Of several names, the earliest spelling wins, as `name` does over `id`.
  const rank = (index) => vocabulary.spellings.name.indexOf(wordsOf(headings[index]).join(""));
  const names = roles.flatMap((role, index) => (role === "name" ? [index] : [])).sort((a, b) => rank(a) - rank(b));
  return roles.map((role, index) => (role === "name" && index !== names[0] ? undefined : role));
}
