// A geoid, as `datumgrid transform` applies it with --out-geoid or, backwards, with --geoid.

import { Model } from "./model.js";

export class Geoid extends Model {
  static async load(data) {
    return Object.assign(await Model.load(data, new Geoid()), { isGeoid: true });
  }

  // `height` is ellipsoidal or, for the way back, levelled.
  move({ lat, lon, height }, { inverse }) {
    if (!this.contains(lat, lon)) return this.outside(lat, lon);
    const { undulation, sigma_undulation, gap } = this.read(lat, lon);
    if (gap > 0) return this.outside(lat, lon);
    const isBeyond = this.outline.some(([byLat, byLon, offset]) => byLat * lat + byLon * this.unwrap(lon) + offset > 0);
    const sigma = Number.isNaN(height) ? NaN : sigma_undulation;
    return {
      lat,
      lon,
      height: inverse ? height + undulation : height,
      orthometric_height: inverse ? height : height - undulation,
      sigmas: { [this.sigmasOf({ inverse })[0]]: sigma },
      source: [lat, lon],
      status: isBeyond || this.isFar(lat, lon) ? "extrapolated" : "ok",
    };
  }

  sigmasOf({ inverse }) {
    return [inverse ? "sigma_height" : "sigma_orthometric_height"];
  }

  get heights() {
    return ["height", "orthometric_height"];
  }

  get origin() {
    return `geoid release ${this.id}`;
  }
}
