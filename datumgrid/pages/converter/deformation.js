// A deformation model, as `datumgrid transform` applies it.

import { Bands, wrap } from "./bands.js";
import { distanceKm, Model, SAME_EPOCH_YEARS, SIGMAS } from "./model.js";
import { finding, limits } from "./vocabulary.js";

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
  move({ lat, lon, height }, { from, to, crossesEarthquakes }) {
    if (!this.contains(lat, lon)) return this.outside(lat, lon);
    const shaken = this.shaken([lat, lon], from, to);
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
  shaken(place, from, to) {
    if (from === to) return null;
    const reaches = (event) => distanceKm(place, [event.lat_deg, event.lon_deg]) <= event.reach_km;
    const isBetween = ({ year }) => from >= year !== to >= year;
    for (const surprise of this.surprises) {
      if (Math.min(from, to) < surprise.last_year && Math.max(from, to) > surprise.first_year && reaches(surprise))
        return finding("earthquake", "surprise", { date: surprise.date, text: surprise.station });
    }
    for (const [index, earthquake] of this.earthquakes.entries()) {
      const jump = this.components.find(({ time }) => time.type === "step" && time.earthquake === index);
      const isOnTheDay = [from, to]
        .map((year) => (year - earthquake.day_year) * 365.25)
        .some((days) => days > -0.5 && days < 0.997);
      const isHeld = earthquake.holder !== null && isBetween(this.earthquakes[earthquake.holder]);
      if (
        jump &&
        isOnTheDay &&
        Math.hypot(...OFFSETS.map((name) => jump.bands.read(...place)[name] ?? 0)) > NOTICEABLE_M
      )
        return finding("earthquake", "on_the_day", { text: earthquake.label });
      if (!jump && (isOnTheDay || isBetween(earthquake) !== isHeld) && reaches(earthquake))
        return finding("earthquake", "no_jump", { text: earthquake.label });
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
