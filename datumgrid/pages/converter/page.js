// The page itself. Users' text reaches it only as textContent.

import { wrap } from "./bands.js";
import { checkClaims } from "./claims.js";
import { Deformation } from "./deformation.js";
import { checkNumbers } from "./doubts.js";
import { Geoid } from "./geoid.js";
import { recall, remember, saveFile, savePage } from "./keeping.js";
import { drawMap, drawPoints } from "./map.js";
import { Model } from "./model.js";
import { decode, readTable } from "./reading.js";
import { axesOf, Refusal, readPoint, readYear } from "./values.js";
import { data } from "./vocabulary.js";
import { delimited, needsGuard, tabulate } from "./writing.js";

const MOST_SHOWN = 200;
const LARGEST_FILE_BYTES = 20e6;
const byId = (id) => document.getElementById(id);
const words = JSON.parse(byId("words").textContent);
const fields = byId("form").elements;
const REMEMBERED = ["form", "output", "zone", "mode"];
let language = navigator.language.startsWith("th") ? "th" : "en";
let fileStem = ""; // of the file that was opened, until its rows are edited
let resultName = "";
let model;
let table = [];
const accepted = new Set(); // the names of the findings whose boxes are ticked

const say = (key, values = {}) =>
  words[key][language].replace(/\{(\w+)\}/g, (_, name) => (name === "role" ? say(values.role) : values[name]));
const zoneName = (zone) => say(zone < 0 ? "zone_south" : "zone_north", { zone: Math.abs(zone) });

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const takesLevelled = () => Boolean(model.isGeoid) && fields.way.value === "back";

function settingOf(side, form) {
  const zone = Number(fields.zone.value);
  if (form === "utm" && !zone) throw new Refusal("needs_zone");
  const utm = form === "utm" && model.utm(side, zone);
  return { form, zone, utm, meridian: model.frames[side].meridian_deg, takesLevelled: takesLevelled() };
}

// The points in the form, or null if none has been given yet.
function given(side) {
  const [form, isMany] = [fields.form.value, fields.mode.value === "many"];
  if (!(isMany ? fields.rows.value : fields.first.value + fields.second.value).trim()) return null;
  const setting = settingOf(side, form);
  if (isMany) return readTable(fields.rows.value, setting, ({ lat, lon }) => model.contains(lat, lon));
  const [first, second] = axesOf(form);
  const cells = { [first]: fields.first.value, [second]: fields.second.value, height: fields.height.value };
  const roles = Object.keys(cells).filter((role) => cells[role].trim());
  const points = [{ ...readPoint(cells, setting), name: "", kept: [] }];
  return { points, roles, keptHeadings: [], besideAngles: [], titles: [] };
}

function heightsKey() {
  if (takesLevelled()) return "heights_levelled";
  if (model.holds_heights) return "heights_held";
  return model.uses_heights ? "heights_read" : "heights_unused";
}

// What to say of points that lie off the grid: where the grid is, and any likely slip.
function aboutOutside(outside) {
  const degrees = (value, letters) => `${Number(Math.abs(value).toFixed(3))}°${letters[Number(value < 0)]}`;
  const [south, north] = [model.south, model.north].map((lat) => degrees(lat, "NS"));
  const [west, east] = [model.west, model.east].map((lon) => degrees(wrap(lon), "EW"));
  const isSwapped = outside.every(({ source: [lat, lon] }) => model.contains(lon, lat));
  const advice = fields.form.value === "utm" ? "check_zone" : isSwapped && "look_swapped";
  return `${say("some_outside", { count: outside.length, south, north, west, east })} ${advice ? say(advice) : ""}`.trim();
}

function describe({ points, roles, headings, keptHeadings }, side) {
  const [form, { label, meridian_deg }] = [fields.form.value, model.frames[side]];
  const named = (role, index) => (headings ? `${say(role)} = “${headings[index]}”` : say(role));
  const columns = roles.flatMap((role, index) => (role ? [named(role, index)] : [])).join(", ");
  const as = form === "utm" ? `UTM ${zoneName(fields.zone.value)}` : say(`as_${form}`);
  const count = points.length.toLocaleString("en");
  return [
    say(points.length === 1 ? "read_one" : "read_many", { count, frame: label, form: as, columns }),
    form !== "utm" && meridian_deg ? say("meridian", { degrees: meridian_deg.toFixed(8) }) : "",
    roles.includes("height") ? say(heightsKey()) : "",
    keptHeadings.length ? say("kept", { text: keptHeadings.join(", ") }) : "",
  ].join(" ");
}

function showTable(results, sigmaCount) {
  // The last column, the record of the frame, is for files. On a phone it would push the numbers off the screen.
  const [headings, ...rows] = table.slice(0, 1 + MOST_SHOWN).map((row) => row.slice(0, -1));
  const [statusAt, isOne] = [headings.indexOf("status"), fields.mode.value === "one"];
  const heading = (name, index) =>
    element("th", index <= statusAt + sigmaCount && Object.hasOwn(words, name) ? say(name) : name);
  const cell = (text, index) => (index === statusAt ? element("td", say(text), text) : element("td", text));
  // On a phone, only the first columns are on the screen, and the name stays while the others scroll.
  const statusSecond = (cells) => cells.toSpliced(statusAt, 1).toSpliced(1, 0, cells[statusAt]);
  const lines = isOne
    ? headings.map((name, index) => [heading(name, index), cell(rows[0][index], index)]).slice(1)
    : [headings.map(heading), ...rows.map((row) => row.map(cell))].map(statusSecond);
  byId("table").className = isOne ? "one" : "";
  for (const cells of lines)
    byId("table")
      .insertRow()
      .append(...cells);
  for (const status of ["extrapolated", "outside", "earthquake"]) {
    const own = results.filter((result) => result.status === status);
    if (!own.length) continue;
    const text = status === "outside" ? aboutOutside(own) : say(`some_${status}`, { count: own.length });
    byId("remarks").append(element("p", text, status));
  }
  if (table.slice(1).some((row) => row.some(needsGuard))) byId("remarks").append(element("p", say("guarded")));
  if (results.length > MOST_SHOWN) byId("remarks").append(element("p", say("first_rows", { count: MOST_SHOWN })));
}

// A box to tick for each kind of finding, after its sentence unless that is the refusal.
function offerToAccept(findings, refused) {
  for (const name of new Set(findings.map((each) => each.name))) {
    const first = findings.find((each) => each.name === name);
    const box = Object.assign(document.createElement("input"), { type: "checkbox", value: name });
    box.checked = accepted.has(name);
    box.addEventListener("change", () => {
      accepted[box.checked ? "add" : "delete"](name);
      update();
    });
    const label = element("label", say("accept", { name }));
    label.prepend(box, " ");
    if (first !== refused) byId("findings").append(element("p", say(first.key, first.values), "outside"));
    byId("findings").append(label);
  }
}

// The last column, as `datumgrid transform` writes it.
function recordOf(frame, epoch) {
  const history = [model.origin, ...(accepted.size ? [`accepted ${[...accepted].sort().join(" ")}`] : [])];
  const year = epoch ? `@${epoch.toFixed(4).replace(/0{1,3}$/, "")}` : "";
  return `${frame.name}${year} [datumgrid: ${history.join(" / ")}]`;
}

function convert() {
  const side = Number(fields.way.value === "back");
  const input = given(side);
  if (!input) return;
  if (model.isGeoid && input.points.every(({ height }) => Number.isNaN(height)))
    throw new Refusal("needs_height", { role: heightLabel() });
  const [form, [start, goal]] = [fields.form.value, [side, 1 - side].map((each) => model.frames[each])];
  const [from, to] = model.years ? [fields.from.value, fields.to.value].map(readYear) : [start.epoch, goal.epoch];
  const way = { from, to, inverse: side, crossesEarthquakes: accepted.has("earthquake") };
  const output = settingOf(1 - side, fields.output.value || form);
  const assumed = {
    heedsDates: Boolean(model.years),
    changesEpoch: from !== to,
    frames: model.frames,
    side,
    epoch: from,
    label: start.label + (model.years ? ` @ ${from}` : ""),
    zone: form === "utm" && output.zone,
    isReprojected: (form === "utm") !== (output.form === "utm"),
  };
  const { findings, stale } = checkClaims(input, assumed);
  findings.push(...checkNumbers(input, form, from && to ? to - from : 0), ...model.findings(way));
  const refused = findings.find(({ name }) => !accepted.has(name));
  if (refused) {
    offerToAccept(findings, refused);
    throw new Refusal(refused.key, refused.values);
  }

  const results = input.points.map((point) => model.move(point, way));
  table = tabulate(input, results, model, output, { stale, record: recordOf(goal, to), way });
  const what = model.isGeoid ? (side ? "ellipsoidal" : "levelled") : [goal.name, to ?? ""].join(" ").trim();
  resultName = `${(fields.mode.value === "many" && fileStem) || "points"} ${what}.csv`;
  const frame = goal.label + (model.years ? ` @ ${to}` : "");
  byId("result-frame").textContent = frame + (output.utm ? `, UTM ${zoneName(output.zone)}` : "");
  byId("reading").textContent = describe(input, side);
  showTable(results, model.sigmasOf(way).length);
  offerToAccept([...findings, ...results.flatMap((result) => result.shaken ?? [])]);
  for (const [key, values] of model.remarks(way)) byId("remarks").append(element("p", say(key, values)));
  drawPoints(byId("map"), model, results);
}

function heightLabel() {
  if (!model.isGeoid) return "optional_height";
  return takesLevelled() ? "orthometric_height" : "ellipsoidal_height";
}

function arrange() {
  const [form, isMany] = [fields.form.value, fields.mode.value === "many"];
  document.documentElement.lang = language;
  const values = { method: model.method, mm: (model.rmse_m * 1000).toFixed(1) };
  for (const each of document.querySelectorAll("[data-say]")) each.textContent = say(each.dataset.say, values);
  for (const option of [...fields.zone.options].slice(1)) option.textContent = zoneName(option.value);
  [byId("first-label").textContent, byId("second-label").textContent] = axesOf(form).map((axis) => say(axis));
  byId("height-label").textContent = say(heightLabel());
  fields.rows.placeholder = ["name", ...axesOf(form), takesLevelled() ? "levelled_height" : "height"].join(",");
  for (const input of [fields.first, fields.second]) input.placeholder = form === "dms" ? say("dms_hint") : "";
  [byId("one").hidden, byId("many").hidden] = [isMany, !isMany];
  byId("zone").hidden = form !== "utm" && fields.output.value !== "utm";
  remember({ language, ...Object.fromEntries(REMEMBERED.map((name) => [name, fields[name].value])) });
}

// No result outlives the input that it came from.
function update(work = convert) {
  arrange();
  table = [];
  for (const id of ["table", "remarks", "reading", "refusal", "findings", "result-frame", "copied"])
    byId(id).replaceChildren();
  drawPoints(byId("map"), model, []);
  try {
    work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    byId("refusal").textContent = (error.values.line ? say("line", error.values) : "") + say(error.key, error.values);
  } finally {
    byId("actions").hidden = !table.length;
    byId("waiting").hidden = Boolean(table.length || byId("refusal").textContent);
  }
}

async function open(file) {
  const bytes = file.size <= LARGEST_FILE_BYTES && new Uint8Array(await file.arrayBuffer());
  [fields.mode.value, fields.rows.value] = ["many", ""];
  fileStem = file.name.replace(/\.\w+$/, "");
  accepted.clear();
  update(() => {
    if (!bytes) throw new Refusal("too_large");
    fields.rows.value = decode(bytes);
    convert();
  });
}

async function copy() {
  try {
    await navigator.clipboard.writeText(delimited(table, "\t"));
  } catch {
    // A page served without HTTPS has only the older way.
    const spare = document.body.appendChild(element("textarea", delimited(table, "\t")));
    spare.select();
    const isCopied = document.execCommand("copy");
    spare.remove();
    if (!isCopied) return;
  }
  byId("copied").textContent = say("copied");
}

// Without the mark, Excel garbles Thai names.
const download = () => saveFile(resultName, "text/csv", "\ufeff", delimited(table, ","));

function restore(choices) {
  if (choices.language in words.other_language) language = choices.language;
  for (const name of REMEMBERED) {
    const options = fields[name].options ?? fields[name];
    if ([...options].some((option) => option.value === choices[name])) fields[name].value = choices[name];
  }
}

async function start() {
  model = await (data.components ? Deformation : data.outline ? Geoid : Model).load(data);
  fields.zone.length = 1; // a copy that the browser saved has the zones already
  for (const zone of model.zones) fields.zone.add(new Option("", zone));
  restore(recall());
  drawMap(byId("map"), model);
  byId("form").addEventListener("input", (event) => {
    if (event.target === fields.file) return;
    if (event.target === fields.rows) fileStem = "";
    accepted.clear(); // what was accepted of one input is not of the next
    update();
  });
  byId("form").addEventListener("submit", (event) => event.preventDefault());
  fields.file.addEventListener("change", async () => {
    if (fields.file.files.length) await open(fields.file.files[0]);
    fields.file.value = "";
  });
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    open(event.dataTransfer.files[0]);
  });
  byId("language").addEventListener("click", () => {
    language = language === "en" ? "th" : "en";
    update();
  });
  byId("copy").addEventListener("click", copy);
  byId("download").addEventListener("click", download);
  byId("save").addEventListener("click", () => savePage(`converter ${model.id}.html`));
  update();
  // The style sheet shows the form only once this is defined. A saved picture of the page runs no script.
  customElements.define("live-page", class extends HTMLElement {});
}

start();
