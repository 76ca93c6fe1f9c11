// Packed bands on a grid and its sub-grids.

export const wrap = (lon, centre = 0) => lon - 360 * Math.round((lon - centre) / 360);

async function unpack({ step, data }, grids) {
  const deflated = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = bytes.length / 4;
  const steps = new Int32Array(size);
  for (const { first, rows, columns } of grids) {
    for (let own = 0, alongRow = 0; own < rows * columns; own++) {
      const node = first + own;
      const code =
        bytes[node] | (bytes[size + node] << 8) | (bytes[2 * size + node] << 16) | (bytes[3 * size + node] << 24);
      alongRow = ((own % columns ? alongRow : 0) + ((code >>> 1) ^ -(code & 1))) | 0;
      steps[node] = alongRow + (own < columns ? 0 : steps[node - columns]);
    }
  }
  return { step, steps };
}

export class Bands {
  static async load(specs, packed) {
    const bands = Object.assign(new Bands(), { grids: [], values: {} });
    let first = 0;
    for (const { west_arcsec, south_arcsec, spacing_arcsec, rows, columns } of specs) {
      const [west, south, spacing] = [west_arcsec, south_arcsec, spacing_arcsec].map((each) => each / 3600);
      const [east, north] = [west_arcsec, south_arcsec].map(
        (edge, axis) => (edge + ([columns, rows][axis] - 1) * spacing_arcsec) / 3600,
      );
      bands.grids.push({ west, south, east, north, spacing, rows, columns, first });
      first += rows * columns;
    }
    for (const [name, band] of Object.entries(packed)) bands.values[name] = await unpack(band, bands.grids);
    return bands;
  }

  // Every band, read bilinearly in the finest grid there. A point beyond the grids is held to their edge.
  read(givenLat, givenLon) {
    const outer = this.grids[0];
    const lat = Math.min(Math.max(givenLat, outer.south), outer.north);
    const lon = Math.min(Math.max(wrap(givenLon, (outer.west + outer.east) / 2), outer.west), outer.east);
    const holds = (grid) => lat >= grid.south && lat <= grid.north && lon >= grid.west && lon <= grid.east;
    const { west, south, spacing, rows, columns, first } = this.grids.findLast(holds) ?? outer;
    const place = (degrees, count) => {
      const node = Math.min(Math.floor(degrees / spacing), count - 2);
      return [node, degrees / spacing - node];
    };
    const [[row, north], [column, east]] = [place(lat - south, rows), place(lon - west, columns)];
    const values = {};
    for (const [name, { step, steps }] of Object.entries(this.values)) {
      const along = (node) => steps[node] + east * (steps[node + 1] - steps[node]);
      const corner = first + row * columns + column;
      values[name] = step * (along(corner) + north * (along(corner + columns) - along(corner)));
    }
    return values;
  }
}
