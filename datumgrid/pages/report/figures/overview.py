"""One grid of a model with its stations, as a figure that the caller can show or change."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from datumgrid.arrays import Floats
from datumgrid.fitting.plan import Plan
from datumgrid.model.geoid_grid import UNDULATION
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import column, places
from datumgrid.model.time_functions import Velocity
from datumgrid.pages.report.figures.maps import Arrows
from datumgrid.pages.report.figures.outlines import outline
from datumgrid.pages.report.figures.picture import GREY, VERMILION

_PIXELS = 400


@dataclass(frozen=True)
class _Field:
    """A grid's values, and what the stations show of it."""

    grids: NestedGrids
    values: Floats
    label: str
    arrows: Arrows | None = None
    per_time: str = ""


def _sizes(grids: NestedGrids, sizes_mm: Floats, arrows: Arrows, per_time: str) -> _Field:
    return _Field(grids, sizes_mm, f"horizontal size (mm{per_time})", arrows, per_time)


def overview(model: Model, plan: Plan, component: str) -> Figure:
    """Return a map of a component, with what each station shows. Extrapolated parts are blank."""
    field = _field(model, plan, component)
    coverage = model.coverage
    west, south, east, north = bounds = coverage.extent.bounds_deg
    lon_deg, lat_deg = np.meshgrid(np.linspace(west, east, _PIXELS), np.linspace(south, north, _PIXELS))
    is_far = coverage.extrapolated(lat_deg.ravel(), lon_deg.ravel()).reshape(lat_deg.shape)
    values = np.where(is_far, np.nan, field.grids.locate(lat_deg, lon_deg).read(field.values))

    figure, axes = plt.subplots(layout="compressed")
    least = 0 if field.arrows else None
    image = axes.imshow(values, extent=(west, east, south, north), origin="lower", cmap="YlGnBu", vmin=least)
    figure.colorbar(image, label=field.label)
    for kind, dashes in (("gshhs", ()), ("countries", (5, 2))):
        axes.plot(*outline(kind, bounds).T, color=GREY, linewidth=0.5, dashes=dashes)

    if arrows := field.arrows:
        key_mm = 1000 * arrows.key_m
        at_deg = coverage.extent.unwrap(arrows.lon_deg), arrows.lat_deg
        lengths_mm = 1000 * arrows.east_m, 1000 * arrows.north_m
        quiver = axes.quiver(*at_deg, *lengths_mm, scale=key_mm / 0.2, scale_units="inches", color=VERMILION)
        axes.quiverkey(quiver, 0.1, 0.04, key_mm, f"{key_mm:g} mm{field.per_time}", labelpos="E")
    else:
        axes.plot(
            coverage.extent.unwrap(coverage.station_lon_deg), coverage.station_lat_deg, ".", color=VERMILION, ms=2
        )
    axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)))
    axes.set(xlim=(west, east), ylim=(south, north), xlabel="longitude (°)", ylabel="latitude (°)")
    axes.set_title(f"{component}, {model.main.method}", parse_math=False)
    return figure


def _field(model: Model, plan: Plan, name: str) -> _Field:
    if model.geoid:
        return _Field(model.coverage.grids, model.geoid.bands[UNDULATION], "undulation (m)")
    for component, displacement in zip(
        model.deformation.components if model.deformation else (), plan.displacements, strict=True
    ):
        if component.time.name == name:
            bands = component.spatial.bands
            stations = displacement.stations
            arrows = Arrows(*places(stations), column(stations, "north_m"), column(stations, "east_m"))
            return _sizes(
                component.spatial.grids, 1000 * np.hypot(bands["north"], bands["east"]), arrows, component.time.per_time
            )

    assert plan.residuals and model.helmert_grid
    kept = plan.residuals.network.kept
    grids = model.coverage.grids
    if name == Velocity.name and model.velocity_grid:
        mm_per_year = model.velocity_grid.on_grid()
        cells = grids.locate(*places(kept))
        arrows = Arrows(*places(kept), cells.read(mm_per_year["north"]) / 1000, cells.read(mm_per_year["east"]) / 1000)
        return _sizes(grids, np.hypot(mm_per_year["north"], mm_per_year["east"]), arrows, Velocity.per_time)

    arcsec = model.helmert_grid.on_grid()
    north_m, east_m = model.target.metres_per_arcsec(grids.nodes(slice(None))[0])
    sizes_mm = 1000 * np.hypot(arcsec["dlat"] * north_m, arcsec["dlon"] * east_m)
    return _sizes(
        grids, sizes_mm, Arrows(*places(kept), column(kept, "dnorth_m"), column(kept, "deast_m")), model.per_time
    )
