// The arithmetic of `datumgrid transform`. proj4js does every conversion and projection.

import { Bands, wrap } from "./bands.js";

const RADIANS = Math.PI / 180;
const EARTH_RADIUS_M = 6371000;
const EDGE_DEG = 2e-9;
export const SAME_EPOCH_YEARS = 0.005;
export const SIGMAS = ["sigma_north", "sigma_east", "sigma_height"];

const dot = (first, second) => first[0] * second[0] + first[1] * second[1] + first[2] * second[2];

// Unit vectors east, north and up.
function localAxes(lat, lon) {
  const [sinLat, sinLon] = [lat, lon].map((angle) => Math.sin(angle * RADIANS));
  const [cosLat, cosLon] = [lat, lon].map((angle) => Math.cos(angle * RADIANS));
  return [
    [-sinLon, cosLon, 0],
    [-sinLat * cosLon, -sinLat * sinLon, cosLat],
    [cosLat * cosLon, cosLat * sinLon, sinLat],
  ];
}

export function distanceKm(first, second) {
  const [one, other] = [first, second].map((place) => localAxes(...place)[2]);
  return (Math.hypot(...one.map((value, axis) => value - other[axis])) * EARTH_RADIUS_M) / 1000;
}

export class Model {
  static async load(data, empty = new Model()) {
    const model = Object.assign(empty, data);
    model.bands = await Bands.load(data.grids, data.layers);
    const { west, south, east, north } = model.bands.grids[0];
    Object.assign(model, { west, south, east, north });
    model.sigmas = SIGMAS.filter((name) => name in data.layers);
    model.stationUps = data.stations.map(([lat, lon]) => localAxes(lat, lon)[2]);
    model.geocentric = [0, 1].map((side) => model.projection(side, "+proj=geocent"));
    return model;
  }

  // On the frame's own ellipsoid, and with no datum, so that no shift hides in it.
  projection(side, definition) {
    const shape = `${this.frames[side].ellipsoid} +datum=none`;
    return proj4(`+proj=longlat ${shape}`, `${definition} ${shape}`);
  }

  utm(side, zone) {
    return this.projection(side, `+proj=utm +zone=${Math.abs(zone)}${zone < 0 ? " +south" : ""}`);
  }

  // The UTM zones that the grid touches, negative in the south.
  get zones() {
    const [first, last] = [this.west, this.east].map((lon) => Math.floor((lon + 180) / 6));
    const numbers = new Set(Array.from({ length: last - first + 1 }, (_, index) => ((first + index + 60) % 60) + 1));
    const signs = [...(this.north > 0 ? [1] : []), ...(this.south < 0 ? [-1] : [])];
    return signs.flatMap((sign) => [...numbers].map((number) => sign * number));
  }

  unwrap(lon) {
    return wrap(lon, (this.west + this.east) / 2);
  }

  contains(lat, lon) {
    const between = (low, value, high) => value >= low - EDGE_DEG && value <= high + EDGE_DEG;
    return between(this.south, lat, this.north) && between(this.west, this.unwrap(lon), this.east);
  }

  // `way` is {inverse} or, for a velocity model, {from, to} in years. A height of NaN is none.
  move({ lat, lon, height }, way) {
    const outside = this.outside(lat, lon);
    if (!Number.isFinite(lat + lon)) return outside;
    const known = this.uses_heights ? height : NaN;
    const apply = this.years ? this.drift : way.inverse ? this.backward : this.forward;
    const { result, source } = apply.call(this, lat, lon, known, way);
    if (!result || !this.contains(...source)) return outside;

    const unseen = this.years && this.isUnseen(way);
    const values = this.read(...source);
    const { excess, isWeak } = this.helmertError(...source, way.inverse && !Number.isNaN(known) ? result[2] : known);
    const sigma = (name) => Math.sqrt(values[name] ** 2 + excess[SIGMAS.indexOf(name)]);
    const sigmas = this.sigmas.map((name) => [name, sigma(name) * (this.years ? Math.abs(way.to - way.from) : 1)]);
    const moved = { lat: result[1], lon: wrap(result[0]), height: result[2], sigmas: Object.fromEntries(sigmas) };
    if (Number.isNaN(known)) moved.height = moved.sigmas.sigma_height = NaN;
    return { ...moved, source, status: unseen || isWeak || this.isFar(...source) ? "extrapolated" : "ok" };
  }

  // The standard errors and the heights that a result has.
  sigmasOf() {
    return this.sigmas;
  }

  get heights() {
    return ["height"];
  }

  // How a result's record names the model.
  get origin() {
    return `release ${this.id}`;
  }

  outside(lat, lon) {
    return { status: "outside", source: [lat, lon], lat: NaN, lon: NaN, height: NaN, sigmas: {} };
  }

  isUnseen({ from, to }) {
    return (
      Math.min(from, to) < this.years[0] - SAME_EPOCH_YEARS || Math.max(from, to) > this.years[1] + SAME_EPOCH_YEARS
    );
  }

  // What to say beside these results: each a key of the page's words, and its values.
  remarks() {
    return [];
  }

  // What would make every result wrong.
  findings() {
    return [];
  }

  forward(lat, lon, height) {
    const { dlat, dlon, dheight = 0 } = this.read(lat, lon);
    const xyz = this.geocentric[0].forward([lon, lat, height || 0]);
    const moved = this.geocentric[1].inverse(this.matrix.map((row, axis) => dot(row, xyz) + this.shift_m[axis]));
    return { result: [moved[0] + dlon / 3600, moved[1] + dlat / 3600, moved[2] + dheight], source: [lat, lon] };
  }

  // A point without a height is taken to lie on the source ellipsoid.
  backward(lat, lon, height) {
    let [taken, aim] = [[0, 0, 0], height || 0];
    for (let turn = 0; turn < 50; turn++) {
      const xyz = this.geocentric[1].forward([lon - taken[1] / 3600, lat - taken[0] / 3600, aim - taken[2]]);
      const unshifted = xyz.map((value, axis) => value - this.shift_m[axis]);
      const result = this.geocentric[0].inverse(this.inverse_matrix.map((row) => dot(row, unshifted)));
      const { dlat, dlon, dheight = 0 } = this.read(result[1], result[0]);
      const above = Number.isNaN(height) ? result[2] : 0;
      const change = Math.hypot(dlat - taken[0], dlon - taken[1]) * 30 + Math.abs(dheight - taken[2]);
      if (change < 1e-6 && Math.abs(above) < 1e-4) return { result, source: [result[1], result[0]] };
      [taken, aim] = [[dlat, dlon, dheight], aim - above];
    }
    return {};
  }

  drift(lat, lon, height, { from, to }) {
    const { east, north, up } = this.read(lat, lon);
    const [axes, xyz] = [localAxes(lat, lon), this.geocentric[1].forward([lon, lat, height || 0])];
    const step = (axis) => (east * axes[0][axis] + north * axes[1][axis] + up * axes[2][axis]) * ((to - from) / 1000);
    return { result: this.geocentric[1].inverse(xyz.map((value, axis) => value + step(axis))), source: [lat, lon] };
  }

  read(lat, lon) {
    return this.bands.read(lat, lon);
  }

  // What the Helmert step adds to the variances north, east and up, and whether its own error is over its limit.
  helmertError(lat, lon, height) {
    const error = this.own_error;
    if (!error) return { excess: [0, 0, 0], isWeak: false };
    const hasHeight = error.has_heights && !Number.isNaN(height);
    const xyz = this.geocentric[0].forward([lon, lat, hasHeight ? height : 0]);
    const [x, y, z] = xyz.map((value, axis) => value - error.centre_m[axis]);
    const [east, north, up] = localAxes(lat, lon);
    const variances = [north, east, hasHeight ? up : [0, 0, 0]].map(([a, b, c]) => {
      const slopes = [a, b, c, b * z - c * y, c * x - a * z, a * y - b * x, a * x + b * y + c * z];
      const weighed = (values) => values.reduce((sum, value, index) => sum + value * slopes[index], 0);
      return weighed(error.covariance.map(weighed));
    });
    const excess = variances.map((variance, axis) => Math.max(variance - error.at_stations_m2[axis], 0));
    return { excess, isWeak: Math.max(...variances) > error.limit_m ** 2 };
  }

  isFar(lat, lon) {
    const up = localAxes(lat, lon)[2];
    const leastCosine = 1 - (this.extrapolation_distance_m / EARTH_RADIUS_M) ** 2 / 2;
    return !this.stationUps.some((station) => dot(station, up) >= leastCosine);
  }
}
