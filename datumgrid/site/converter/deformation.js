// A deformation model, as `datumgrid transform` applies it.

import { Bands, wrap } from "./bands.js";
import { distanceKm, Model, SIGMAS } from "./model.js";

const OFFSETS = ["north", "east", "up"];
const NOTICEABLE_M = 0.001;

export class Deformation extends Model {
  static async load(data) {
    const model = await Model.load(data, new Deformation());
    for (const each of model.components) each.bands = await Bands.load(each.grids, each.layers);
    model.sigmas = SIGMAS.filter((name) => model.components.some((each) => name in each.layers));
    return model;
  }

  factor({ type, earthquake, constant_years }, year) {
    if (type === "velocity") return year - this.reference_year;
    const since = year - this.earthquakes[earthquake].year;
    if (type === "step" || since < 0) return Number(since >= 0);
    return type === "logarithmic" ? Math.log1p(since / constant_years) : -Math.expm1(-since / constant_years);
  }

  // The metres in a degree of latitude and of longitude, and in a metre of height.
  units(lat) {
    const [[major, minor], radians] = [this.axes_m, (lat * Math.PI) / 180];
    const wSquared = 1 - (1 - (minor / major) ** 2) * Math.sin(radians) ** 2;
    const normal = ((major / Math.sqrt(wSquared)) * Math.PI) / 180;
    return [(normal * (minor / major) ** 2) / wSquared, normal * Math.cos(radians), 1];
  }

  // Every component is read where the point was at the reference epoch.
  move({ lat, lon, height }, { from, to }) {
    if (!this.contains(lat, lon)) return this.outside(lat, lon);
    const factors = [from, to].map((year) => this.components.map((each) => this.factor(each.time, year)));
    let [at, values, before, after] = [[lat, lon], [], [], []];
    for (let turn = 0; turn < 8; turn++) {
      values = this.components.map((each) => each.bands.read(...at));
      const sum = (own) => (unit, axis) =>
        values.reduce((total, each, index) => total + (each[OFFSETS[axis]] ?? 0) * own[index], 0) / unit;
      [before, after] = factors.map((own) => this.units(at[0]).map(sum(own)));
      at = [lat - before[0], lon - before[1]];
    }
    const moved = [lat, lon, height].map((value, axis) => value + after[axis] - before[axis]);
    const sigma = (name) =>
      Math.hypot(...values.map((each, index) => (each[name] ?? 0) * (factors[1][index] - factors[0][index])));
    const sigmas = Object.fromEntries(this.sigmas.map((name) => [name, sigma(name)]));
    if (Number.isNaN(height)) sigmas.sigma_height = NaN;
    const status = this.isUnseen({ from, to }) || this.isFar(lat, lon) ? "extrapolated" : "ok";
    return { lat: moved[0], lon: wrap(moved[1]), height: moved[2], sigmas, source: [lat, lon], status };
  }

  remarks(results, { from, to }) {
    const places = results.filter((result) => result.status !== "outside").map((result) => result.source);
    const remarks = this.components.some((each) => each.time.type === "velocity")
      ? []
      : [["no_velocity", {}, "outside"]];
    const crossed = this.earthquakes.filter(({ year }) => from >= year !== to >= year);
    if (crossed.length) remarks.push(["crosses", { text: crossed.map((each) => each.label).join(", ") }, ""]);
    for (const [index, each] of this.earthquakes.entries()) {
      const jump = this.components.find(({ time }) => time.type === "step" && time.earthquake === index);
      const isOnTheDay = [from, to]
        .map((year) => (year - each.day_year) * 365.25)
        .some((days) => days > -0.5 && days < 0.997);
      const moves = (place) =>
        Math.hypot(...OFFSETS.map((name) => jump.bands.read(...place)[name] ?? 0)) > NOTICEABLE_M;
      const reaches = (place) => distanceKm(place, [each.lat_deg, each.lon_deg]) <= each.reach_km;
      if (jump && isOnTheDay && places.some(moves)) remarks.push(["on_the_day", { text: each.label }, "outside"]);
      if (!jump && crossed.includes(each) && places.some(reaches))
        remarks.push(["no_jump", { text: each.label }, "outside"]);
    }
    return remarks;
  }
}
