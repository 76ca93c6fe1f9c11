"""The sheet that goes beside an exported file: what a registry or a vendor asks for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from datumgrid.findings import Finding
from datumgrid.geodesy.epochs import format_year
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.model.components import Status
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.release.layout import VALIDATION
from datumgrid.release.reading import open_release
from datumgrid.release.stated_accuracy import StatedAccuracy, stated_accuracy
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.export.height_effect import HIGH_M
from datumgrid.transform.routes.log import Log
from datumgrid.version import __version__

Fact = tuple[str, str]  # a heading, and a line under it
_HEADING_WIDTH = 13


@dataclass(frozen=True)
class Provenance:
    """What a model's release says of it. A published model, or one from a notebook, has none."""

    credit: str = ""
    licence: str = ""
    accuracy: StatedAccuracy | None = None


def provenance_of(model: Model) -> Provenance:
    if model.folder is None:
        return Provenance()
    release = open_release(model.folder)
    has_table = VALIDATION not in release.not_pulled
    accuracy = stated_accuracy(release.checked(VALIDATION), model.main.method) if has_table else None
    return Provenance(release.manifest.get("credit") or "", release.manifest.get("licence") or "", accuracy)


def credit_of(route: FixedRoute) -> str:
    """Return the credit and the licence of every model on a route."""
    sources = list(map(provenance_of, route.models))
    texts = [text for source in sources for text in (source.credit, source.licence) if text]
    return " ".join(" ".join(dict.fromkeys(texts)).split())


def accuracy_of_m(route: FixedRoute) -> float | None:
    """Return the models' RMSEs added in squares, or None unless each has one that holds for any two epochs."""
    accuracies = [None if model.per_time else provenance_of(model).accuracy for model in route.models]
    known_m = [accuracy.rmse_m for accuracy in accuracies if accuracy]
    return math.hypot(*known_m) if known_m and len(known_m) == len(accuracies) else None


def inner_point(route: FixedRoute, grids: NestedGrids) -> tuple[float, float]:
    """Return a point to test with: that nearest the grid's middle, of those that the route trusts most."""
    spec = grids.outer
    lat_deg, lon_deg = spec.sample_cells(15)
    from_middle = np.hypot(lat_deg - lat_deg.mean(), lon_deg - lon_deg.mean())
    best = np.lexsort([from_middle, route.move(lat_deg, lon_deg).status])[0]
    return round(float(lat_deg[best]), 6), round(float(wrap_longitude(lon_deg)[best]), 6)


def sheet(route: FixedRoute, grids: NestedGrids, own: Sequence[Fact], findings: Sequence[Finding]) -> str:
    """Return the sheet's text. `own` are the facts of the format."""
    spacings = ", ".join(f'{each:g}"' for each in dict.fromkeys(spec.spacing_arcsec for spec in grids.specs))
    facts = [
        ("From", _frame(route.source)),
        ("To", _frame(route.target)),
        *(("Method", step.describe()) for step in route.steps),
        *(("Accuracy", line) for line in _accuracy(route, grids)),
        ("Extent", grids.outer.bounds_deg.describe()),
        ("Extent", f"{grids.describe_size()}; spacing {spacings}"),
        *own,
        *(("Caution", str(finding)) for finding in findings),
        ("Credit", credit_of(route) or "none is stated"),
        *(("Test point", line) for line in _test_point(route, grids)),
        ("Made by", f"datumgrid {__version__}: {route.pipeline.record(route.log).history}"),
    ]
    lines = [route.title, ""]
    for number, (heading, text) in enumerate(facts):
        is_repeated = number and facts[number - 1][0] == heading
        lines.append(f"{'' if is_repeated else heading + ':':<{_HEADING_WIDTH}}{text}")
    return "\n".join(lines) + "\n"


def height_effect_m(route: FixedRoute, grids: NestedGrids) -> float:
    """Return the most that 1,000 m of height changes a point's horizontal shift."""
    lat_deg, lon_deg = grids.outer.sample_cells()
    # With a log of its own, as what is found of heights does not concern a file that has none.
    low, high = (
        route.pipeline.move(lat_deg, lon_deg, np.full(len(lat_deg), height_m), None, Log())
        for height_m in (0.0, HIGH_M)
    )
    aside_m = route.target.offset_m(low.lat_deg, low.lon_deg, high.lat_deg, high.lon_deg)
    return float(np.nanmax(np.hypot(*aside_m), initial=0)) * 1000 / HIGH_M


def _frame(frame: Frame) -> str:
    code = frame.geographic.to_epsg(min_confidence=100)
    epoch = f"epoch {format_year(frame.epoch_year)}" if frame.epoch_year else "no epoch"
    major_m, minor_m = frame.axes_m
    name = f"{frame.name} (EPSG:{code})" if code else frame.name
    return f"{name}, {epoch}; ellipsoid a = {major_m:.4f} m, b = {minor_m:.4f} m"


def _accuracy(route: FixedRoute, grids: NestedGrids) -> Iterator[str]:
    for model in route.models:
        accuracy = provenance_of(model).accuracy
        yield f"{model.origin}: " + (accuracy.describe(model.per_time) if accuracy else "not known to datumgrid")
    if not route.models:
        yield "that of the published parameters"
    moved = route.move(*grids.outer.sample_cells())
    is_ok = moved.status == Status.OK
    if "sigma_north" in moved.sigmas_m and is_ok.any():
        sigmas_m = np.hypot(moved.sigmas_m["sigma_north"], moved.sigmas_m["sigma_east"])[is_ok]
        yield f"this route's standard error, where it is not extrapolated: median {np.median(sigmas_m):.4f} m"


def _test_point(route: FixedRoute, grids: NestedGrids) -> Iterator[str]:
    lat_deg, lon_deg = inner_point(route, grids)
    moved = route.move(np.array([lat_deg]), np.array([lon_deg]))
    yield "latitude and longitude, north and east positive, at height 0"
    for label, *angles_deg in (("from", lat_deg, lon_deg), ("to", moved.lat_deg[0], moved.lon_deg[0])):
        in_degrees = " ".join(f"{angle_deg:14.9f}" for angle_deg in angles_deg)
        yield f"{label:<4} {in_degrees}   {'  '.join(map(format_dms, angles_deg))}"
