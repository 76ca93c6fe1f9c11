// The model, and with it the headings, names and limits of `datumgrid transform`. vocabulary.py lists them.

export const data = JSON.parse(document.getElementById("model").textContent);
export const vocabulary = data.vocabulary;
export const limits = vocabulary.limits;
export const patterns = Object.fromEntries(
  Object.entries(vocabulary.patterns).map(([name, source]) => [name, new RegExp(source, "i")]),
);

export const plainDigits = (text) => text.replace(/[๐-๙]/g, (digit) => digit.charCodeAt(0) - "๐".charCodeAt(0));

// `name` is the one that follows --accept. `key` names a sentence in words.json, and `values` fill it.
export const finding = (name, key, values = {}) => ({ name, key, values });
