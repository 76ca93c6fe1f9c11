// Draws the station that the address names.

const content = JSON.parse(document.getElementById("content").textContent);
const REASONS = ["", "an outlier", "may straddle an earthquake", "in the table of changes", "misdated"];
const MARGIN = { left: 62, right: 8, top: 8, bottom: 20 };
const COLOURS = { rows: "#0072b2", model: "#d55e00", soft: "#777777", grid: "#e3e7eb" };
let shown = null;

// Returns the years, the millimetres east, north and up, and each row's fate.
async function unpack(station) {
  const packed = Uint8Array.from(atob(station.rows), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4;
  const count = size / 5;
  const columns = [0, 1, 2, 3, 4].map((column) => {
    let sum = 0;
    return Array.from({ length: count }, (_, row) => {
      const at = column * count + row;
      const bits =
        planes[at] | (planes[size + at] << 8) | (planes[2 * size + at] << 16) | (planes[3 * size + at] << 24);
      sum += (bits >>> 1) ^ -(bits & 1);
      return sum;
    });
  });
  const codes = columns[4];
  const mm = columns.slice(1, 4).map((values) => values.map((value) => value * content.step_m * 1000));
  mm[2] = mm[2].map((value, row) => (codes[row] >= content.no_height ? NaN : value));
  const years = columns[0].map((value) => value * content.year_step);
  return { years, mm, fates: codes.map((code) => code % content.no_height) };
}

function curveMm(station, axis) {
  const values = station.values_m[axis];
  return content.curve_years.map(
    (_, at) => 1000 * values.reduce((sum, value, component) => sum + value * content.factors[component][at], 0),
  );
}

function modelMm(curve, year) {
  const years = content.curve_years;
  const next = years.findIndex((other) => other > year);
  if (next < 1) return curve.at(next);
  const share = (year - years[next - 1]) / (years[next] - years[next - 1]);
  return curve[next - 1] + share * (curve[next] - curve[next - 1]);
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((times) => times * power).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, number) => Number(((first + number) * step).toFixed(4)));
}

function range(values, leastMargin) {
  const low = values.reduce((least, value) => Math.min(least, value));
  const high = values.reduce((most, value) => Math.max(most, value));
  const margin = Math.max(0.04 * (high - low), leastMargin);
  return [low - margin, high + margin];
}

function line(pen, colour, points, dashes = []) {
  pen.strokeStyle = colour;
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

function draw(canvas, { station, rows, curves }, axis) {
  const values = rows.mm[axis];
  canvas.style.display = values.some(Number.isFinite) ? "" : "none";
  if (canvas.style.display) return;
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);

  const [first, last] = range(rows.years, 0.02);
  const curve = content.curve_years.map((year, at) => [year, curves[axis][at]]);
  const within = curve.filter(([year]) => year >= first && year <= last);
  const used = values.filter((value, row) => Number.isFinite(value) && !rows.fates[row]);
  const ends = [rows.years[0], rows.years.at(-1)].map((year) => modelMm(curves[axis], year));
  const [low, high] = range([...used, ...ends, ...within.map(([, value]) => value)], 5);
  const x = (year) => MARGIN.left + ((year - first) / (last - first)) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);
  const upright = (year) => [low, high].map((value) => [x(year), y(value)]);
  const level = (value) => [first, last].map((year) => [x(year), y(value)]);

  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = "#1c2530";
  pen.textAlign = "center";
  for (const year of ticks(first, last, width / 90)) {
    line(pen, COLOURS.grid, upright(year));
    pen.fillText(year, x(year), height - 5);
  }
  pen.textAlign = "right";
  for (const value of ticks(low, high, 5)) {
    line(pen, COLOURS.grid, level(value));
    pen.fillText(value, MARGIN.left - 4, y(value) + 4);
  }
  pen.textAlign = "left";
  pen.fillText(canvas.dataset.axis, 0, 12);

  for (const step of station.steps) line(pen, COLOURS.soft, upright(step.year), [4, 3]);
  pen.textAlign = "center";
  for (const [row, value] of values.entries()) {
    pen.fillStyle = rows.fates[row] ? "#1c2530" : COLOURS.rows;
    if (rows.fates[row]) pen.fillText("×", x(rows.years[row]), y(Math.min(Math.max(value, low), high)) + 4);
    else pen.fillRect(x(rows.years[row]) - 1, y(value) - 1, 2, 2);
  }
  pen.lineWidth = 1.5;
  const points = within.map(([year, value]) => [x(year), y(value)]);
  line(pen, COLOURS.model, points);
}

function dateOf(year) {
  const start = Date.UTC(Math.floor(year), 0);
  const length = Date.UTC(Math.floor(year) + 1, 0) - start;
  // The years are rounded, so midnight may have become the minutes before it.
  return new Date(start + (year - Math.floor(year) + content.year_step / 2) * length).toISOString().slice(0, 10);
}

function fill(id, rows) {
  const box = document.getElementById(id);
  const body = box.querySelector("tbody");
  box.hidden = !rows.length;
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
  }
}

const inMm = (value) => (Number.isFinite(value) ? value.toFixed(1) : "");

function drawAll() {
  for (const [axis, canvas] of shown ? document.querySelectorAll("canvas").entries() : []) draw(canvas, shown, axis);
}

async function show() {
  const name = decodeURIComponent(location.hash.slice(1));
  const station = content.stations.find((other) => other.name === name) ?? content.stations[0];
  const rows = await unpack(station);
  const curves = [0, 1, 2].map((axis) => curveMm(station, axis));
  shown = { station, rows, curves };
  document.getElementById("station").hidden = false;
  document.getElementById("name").textContent = station.name;
  for (const [number, row] of document.querySelectorAll("#stations tbody tr").entries())
    row.toggleAttribute("aria-current", content.stations[number] === station);
  const steps = station.steps.map((step) => [...step.dates, ...step.size_mm.map(inMm), step.is_listed ? "yes" : "no"]);
  fill("steps", steps);
  const dropped = [...rows.fates.keys()].filter((row) => rows.fates[row]).reverse();
  const offsets = (row) => rows.mm.map((values, axis) => inMm(values[row] - modelMm(curves[axis], rows.years[row])));
  const described = dropped.map((row) => [dateOf(rows.years[row]), REASONS[rows.fates[row]], ...offsets(row)]);
  fill("dropped", described);
  drawAll();
  scrollTo(0, 0);
}

document.getElementById("search").addEventListener("input", ({ target }) => {
  const station = content.stations.find(({ name }) => name.toLowerCase() === target.value.trim().toLowerCase());
  if (station) location.hash = encodeURIComponent(station.name);
});
addEventListener("hashchange", show);
addEventListener("resize", drawAll);
show();
