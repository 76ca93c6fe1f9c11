// A deformation model, as `datumgrid transform` applies it.

import { Bands, wrap } from "./bands.js";
import { distanceKm, Model, SAME_EPOCH_YEARS, SIGMAS } from "./model.js";
import { finding, limits } from "./vocabulary.js";

const OFFSETS = ["north", "east", "up"];
const DAY_YEARS = 1 / 365.25;

// Whether an epoch may lie on either side of an earthquake's jump.
function isTooNear({ span_years, day_year }, year) {
  const first = span_years ? span_years[0] - DAY_YEARS : day_year - 0.5 * DAY_YEARS;
  const last = (span_years ? span_years[1] : day_year) + 0.997 * DAY_YEARS;
  return year > first && year < last;
}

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
  move({ lat, lon, height }, { from, to, crossesEarthquakes }) {
    if (!this.contains(lat, lon)) return this.outside(lat, lon);
    const shaken = this.shaken([lat, lon], !Number.isNaN(height), from, to);
    if (shaken && !crossesEarthquakes) return { ...this.outside(lat, lon), status: "earthquake", shaken };
    const factors = [from, to].map((year) => this.components.map((each) => this.factor(each.time, year)));
    let [at, values, before, after] = [[lat, lon], [], [], []];
    for (let turn = 0; turn < 8; turn++) {
      values = this.components.map((each) => each.bands.read(...at));
      const sum = (own) => (unit, axis) =>
        values.reduce((total, each, index) => total + (each[OFFSETS[axis]] ?? 0) * own[index], 0) / unit;
      [before, after] = factors.map((own) => this.units(at[0]).map(sum(own)));
      at = [lat - before[0], lon - before[1]];
    }
    if (!this.contains(...at)) return this.outside(lat, lon);
    const moved = [lat, lon, height].map((value, axis) => value + after[axis] - before[axis]);
    const sigma = (name) =>
      Math.hypot(...values.map((each, index) => (each[name] ?? 0) * (factors[1][index] - factors[0][index])));
    const sigmas = Object.fromEntries(this.sigmas.map((name) => [name, sigma(name)]));
    if (Number.isNaN(height)) sigmas.sigma_height = NaN;
    const lacksMotion = shaken || (!this.hasVelocity && Math.abs(to - from) > limits.stillYears);
    const status = lacksMotion || this.isUnseen({ from, to }) || this.isFar(lat, lon) ? "extrapolated" : "ok";
    return { lat: moved[0], lon: wrap(moved[1]), height: moved[2], sigmas, source: [lat, lon], status, shaken };
  }

  get hasVelocity() {
    return this.components.some((each) => each.time.type === "velocity");
  }

  // The finding, if an earthquake has moved a place by an amount that the model does not know.
  shaken(place, hasHeight, from, to) {
    if (from === to) return null;
    const earlier = Math.min(from, to);
    const later = Math.max(from, to);
    const reaches = (event) => distanceKm(place, [event.lat_deg, event.lon_deg]) <= event.reach_km;
    for (const surprise of this.surprises) {
      const overlaps = earlier < surprise.last_year && later > surprise.first_year;
      const passesOver = surprise.is_passing && earlier <= surprise.first_year && later >= surprise.last_year;
      if (overlaps && !passesOver && (hasHeight || !surprise.is_vertical) && reaches(surprise))
        return finding("earthquake", "surprise", { date: surprise.date, text: surprise.station });
    }
    for (const [index, earthquake] of this.earthquakes.entries()) {
      const jump = this.components.find(({ time }) => time.type === "step" && time.earthquake === index);
      const isOpen = [from, to].some((year) => isTooNear(earthquake, year));
      const isCrossed = earlier < earthquake.year && later >= earthquake.year;
      if (!jump && (isOpen || isCrossed) && reaches(earthquake))
        return finding("earthquake", "no_jump", { text: earthquake.label });
      if (jump && isOpen) {
        const why = earthquake.span_years ? "in_span" : "on_the_day";
        const offsets = jump.bands.read(...place);
        if (Math.hypot(...OFFSETS.map((name) => offsets[name] ?? 0)) > this.noticeable_m[why])
          return finding("earthquake", why, { text: earthquake.label, date: earthquake.span_dates.join(" – ") });
      }
    }
    return null;
  }

  findings({ from, to }) {
    const isLong = Math.abs(to - from) > limits.mostYearsOfJumps + SAME_EPOCH_YEARS;
    return !this.hasVelocity && isLong && this.frames[0].is_itrf ? [finding("no-velocity", "no_velocity")] : [];
  }

  remarks({ from, to }) {
    const crossed = this.earthquakes.filter(({ year }) => from >= year !== to >= year);
    return crossed.length ? [["crosses", { text: crossed.map((each) => each.label).join(", ") }]] : [];
  }
}
