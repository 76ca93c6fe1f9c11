// What outlives the page: the user's choices, a result, and a copy of the page itself. No point is ever stored.

const KEY = "datumgrid.converter";

// Taken before anything is drawn, so that it starts afresh when it is opened.
const pristine = `<!doctype html>\n${document.documentElement.outerHTML}`;

export function recall() {
  try {
    return JSON.parse(localStorage.getItem(KEY)) ?? {};
  } catch {
    return {}; // a browser may deny a page its storage
  }
}

export function remember(choices) {
  try {
    localStorage.setItem(KEY, JSON.stringify(choices));
  } catch {
    // the choices then last until the page is closed
  }
}

export function saveFile(name, type, ...parts) {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  const download = name.replace(/[^\p{L}\p{M}\p{N}.-]+/gu, "_");
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export const savePage = (name) => saveFile(name, "text/html", pristine);
