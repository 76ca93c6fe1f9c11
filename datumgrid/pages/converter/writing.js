// From moved points to a table with the columns of `datumgrid transform`, and from that to text.

import { wrap } from "./bands.js";
import { axesOf, Refusal } from "./values.js";

const fixed = (value, decimals) => (Number.isFinite(value) ? value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "") : "");

// Rounding comes before the split, so the seconds never reach 60.
function dms(degrees) {
  if (Number.isNaN(degrees)) return "";
  const steps = Math.round(Math.abs(degrees) * 3600e5);
  const [whole, minutes] = [Math.floor(steps / 3600e5), Math.floor(steps / 60e5) % 60];
  const seconds = ((steps % 60e5) / 1e5).toFixed(5).padStart(8, "0");
  return `${degrees < 0 && steps ? "-" : ""}${whole} ${`${minutes}`.padStart(2, "0")} ${seconds}`;
}

function coordinates({ lat, lon }, { form, utm, meridian }) {
  if (form !== "utm") return [lat, wrap(lon - meridian)].map(form === "dms" ? dms : (angle) => fixed(angle, 10));
  const projected = Number.isNaN(lat) ? [NaN, NaN] : utm.forward([lon, lat]);
  if (!Number.isNaN(lat) && !(Math.abs(projected[0] - 500000) < 3000000)) throw new Refusal("off_zone");
  return projected.map((length) => fixed(length, 4));
}

// The first row holds the headings. `stale` are the kept columns that are true only of the input.
export function tabulate({ points, keptHeadings }, results, model, setting, { stale, record, way }) {
  const isGiven = points.some((point) => !Number.isNaN(point.height));
  const hasHeights = isGiven && model.uses_heights;
  const sigmas = model.sigmasOf(way).filter((name) => hasHeights || !name.endsWith("height"));
  const heights = hasHeights ? model.heights : [];
  const optional = (wanted, cell) => (wanted ? [cell] : []);
  const headings = ["name", ...axesOf(setting.form), ...heights, "status"];
  headings.push(...sigmas.map((name) => `${name}_m`), ...optional(isGiven && !hasHeights, "input_height"));
  for (const [index, given] of keptHeadings.entries()) {
    let heading = stale.has(index) ? `input_${given}` : given;
    while ([...headings, "frame"].some((own) => own.toLowerCase() === heading.toLowerCase()))
      heading = `input_${heading}`;
    headings.push(heading);
  }
  const rows = results.map((result, index) => [
    points[index].name,
    ...coordinates(result, setting),
    ...heights.map((name) => fixed(result[name], 4)),
    result.status,
    ...sigmas.map((name) => fixed(result.sigmas[name], 4)),
    ...optional(isGiven && !hasHeights, fixed(points[index].height, 4)),
    ...points[index].kept,
    record,
  ]);
  return [[...headings, "frame"], ...rows];
}

// A spreadsheet must not run anyone's text as a formula.
export const needsGuard = (cell) => /^\s*[-=+@]/.test(cell) && !/^\s*[-+][\d.,][\d.,:°'" ]*$/.test(cell);

export function delimited(table, separator) {
  const written = (cell) => {
    const text = needsGuard(cell) ? `'${cell}` : cell;
    return /["\r\n,;\t]|^[\s#%/`]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return table.map((row) => `${row.map(written).join(separator)}\n`).join("");
}
