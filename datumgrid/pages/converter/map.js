// The small map: the grid's extent, its stations, and the user's points.

const MOST_DOTS = 5000;

function dots(places, model) {
  const every = Math.ceil(places.length / MOST_DOTS);
  const shown = places.filter((place, index) => index % every === 0 && Number.isFinite(place[0] + place[1]));
  return shown.map(([lat, lon]) => `M${model.unwrap(lon)},${lat}h0`).join("");
}

export function drawMap(svg, model) {
  const { west, south, east, north } = model;
  const narrowing = Math.max(0.1, Math.cos(((south + north) / 2) * (Math.PI / 180)));
  const [width, height] = [(east - west) * narrowing, north - south];
  const margin = 0.05 * Math.max(width, height);
  const box = [west * narrowing - margin, -north - margin, width + 2 * margin, height + 2 * margin];
  svg.setAttribute("viewBox", box.join(" "));
  svg.querySelector("g").setAttribute("transform", `scale(${narrowing} -1)`);
  const paths = {
    extent: `M${west},${south}H${east}V${north}H${west}Z`,
    coasts: model.outlines[0],
    borders: model.outlines[1],
    stations: dots(model.stations, model),
  };
  for (const [name, path] of Object.entries(paths)) svg.querySelector(`.${name}`).setAttribute("d", path);
}

export function drawPoints(svg, model, results) {
  for (const status of ["ok", "extrapolated", "outside"]) {
    const places = results
      .filter((result) => result.status.replace("earthquake", "outside") === status)
      .map((result) => result.source);
    svg.querySelector(`.${status}`).setAttribute("d", dots(places, model));
  }
}
