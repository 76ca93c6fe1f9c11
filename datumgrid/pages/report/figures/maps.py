"""Maps with a true aspect, a graticule and outlines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, groupby

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from datumgrid.arrays import Floats, Ints
from datumgrid.model.coverage import Coverage
from datumgrid.model.grid_spec import Cells
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.pages.report.figures.outlines import outline
from datumgrid.pages.report.figures.picture import BLUE, DPI, GREEN, INK, ORANGE, VERMILION, Picture, new_figure, snap

_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN = 0.62, 0.3, 0.12, 0.98
_MOST_ARROWS = 450
_MOST_DOTS = 10_000  # more would hide the surface under them
_LEADER = {"arrowstyle": "-", "color": VERMILION, "linewidth": 0.5, "shrinkA": 6, "shrinkB": 0, "patchA": None}
_DIMMED = np.array([196, 196, 196])


@dataclass(frozen=True)
class Markers:
    """Points to draw with one symbol and one label."""

    label: str
    lat_deg: Floats
    lon_deg: Floats
    shape: str
    colour: str
    stands_out: bool = False


@dataclass(frozen=True)
class Arrows:
    """Vectors to draw on a map, in metres north and east."""

    lat_deg: Floats
    lon_deg: Floats
    north_m: Floats
    east_m: Floats

    @property
    def key_m(self) -> float:
        """A round length that few of the arrows exceed, and none by far."""
        lengths_m = np.hypot(self.north_m, self.east_m)
        return round_up(max(float(np.percentile(lengths_m, 85)), float(lengths_m.max()) / 4, 0.001))


def round_up(value: float) -> float:
    """Round up to a number that looks well on a scale."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * power >= value * 0.999)


class Maps:
    """Draws maps of one area, all of one size."""

    def __init__(self, coverage: Coverage) -> None:
        self._coverage = coverage
        self._extent = coverage.extent
        west, south, east, north = self._bounds = self._extent.bounds_deg
        ratio = (north - south) / ((east - west) * math.cos(math.radians((south + north) / 2)))
        self.is_wide = ratio < 0.5
        self._page_in = 7.6 if self.is_wide else 3.9
        self._width_in = min(self._page_in - _LEFT_IN - _RIGHT_IN, 5.2 / ratio)
        self._height_in = self._width_in * ratio
        self._outlines = {kind: outline(kind, self._bounds) for kind in ("gshhs", "countries")}

    def vectors(
        self, arrows: Arrows, key_m: float, per_time: str, markers: Sequence[Markers] = (), numbered: Sequence[int] = ()
    ) -> Picture:
        """Draw a map of arrows and markers."""
        figure, axes, _ = self._base()
        x = self._extent.unwrap(arrows.lon_deg)
        y = arrows.lat_deg
        shown = np.union1d(self._thinned(x, y), np.array(numbered, int))
        quiver = axes.quiver(
            *(values[shown] for values in (x, y, arrows.east_m, arrows.north_m)),
            units="inches",
            scale_units="inches",
            scale=key_m / (0.2 if len(shown) > 60 else 0.35),
            width=0.008,
            headwidth=4,
            color=BLUE,
            zorder=4,
        )
        label = _length(key_m) + per_time
        key_at = 0.85 / self._page_in, 0.56 / figure.get_figheight()
        axes.quiverkey(quiver, *key_at, key_m, label, labelpos="E", coordinates="figure")
        if len(shown) < len(x):
            figure.text(0.97, key_at[1], f"{len(shown):,} of {len(x):,} arrows drawn", ha="right", va="center")
        self._mark(figure, axes, markers)
        self._number(axes, x[list(numbered)], y[list(numbered)])
        return snap(figure)

    def places(self, lat_deg: Floats, lon_deg: Floats, sizes_m: Floats, per_time: str) -> Picture:
        """Draw places in three classes of size."""
        figure, axes, _ = self._base()
        middle_m = round_up(max(float(sizes_m.max()) / 4, 1e-4))
        edges_m = [round_up(middle_m / 4), middle_m]
        low, high = (_length(each) + per_time for each in edges_m)
        looks = (f"under {low}", "o", BLUE), (f"{low} to {high}", "s", ORANGE), (f"over {high}", "^", VERMILION)
        classes = np.digitize(sizes_m, edges_m)
        markers = [
            Markers(label, lat_deg[classes == at], lon_deg[classes == at], shape, colour, True)
            for at, (label, shape, colour) in enumerate(looks)
        ]
        self._mark(figure, axes, markers)
        return snap(figure)

    def _mark(self, figure: Figure, axes: Axes, markers: Sequence[Markers]) -> None:
        for group in markers:
            if not len(group.lat_deg):
                continue
            size = (5 if group.stands_out else 2.4) * _crowding(len(group.lat_deg))
            axes.plot(
                self._extent.unwrap(group.lon_deg),
                group.lat_deg,
                group.shape,
                color=group.colour,
                markersize=size,
                markerfacecolor="none" if group.stands_out else group.colour,
                markeredgewidth=size / 4.5 if group.stands_out else 0,
                label=f"{group.label} ({len(group.lat_deg):,})",
                zorder=5 if group.stands_out else 3,
            )
        if markers:
            figure.legend(loc="lower center", ncols=4 if self.is_wide else 2, borderaxespad=0.1, markerscale=1.4)
            for handle in figure.legends[0].get_lines():
                handle.set_markersize(max(handle.get_markersize(), 3.4))

    def squares(self, sides_deg: Floats, groups: dict[tuple[str, str], Floats]) -> Picture:
        """Draw squares for each label and colour, given by the latitude and longitude of their south-west corners."""
        figure, axes, _ = self._base()
        outline_deg = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * sides_deg
        for (label, colour), corners in groups.items():
            shapes = list((corners[:, None] + outline_deg)[..., ::-1])
            look = {
                "facecolor": colour,
                "edgecolor": "white",
                "linewidth": 0.3,
                "alpha": 0.9 if label == "fail" else 0.45,
            }
            axes.add_collection(PolyCollection(shapes, label=f"{label} ({len(corners):,})", **look))  # type: ignore[arg-type]
        figure.legend(loc="lower center", ncols=3, borderaxespad=1.5)
        return snap(figure)

    def subgrids(self) -> Picture:
        """Draw the sub-grids over the stations, in a colour for each spacing."""
        figure, axes, _ = self._base()
        coverage = self._coverage
        subgrids = self._coverage.grids.specs[1:]
        for colour, (spacing, own) in zip(
            cycle([BLUE, VERMILION, GREEN, ORANGE]), groupby(subgrids, lambda spec: spec.spacing_arcsec)
        ):
            shapes = [np.array(spec.bounds_deg)[[[0, 1], [2, 1], [2, 3], [0, 3]]] for spec in own]
            label = f"{spacing:g}″ ({len(shapes):,})"
            axes.add_collection(
                PolyCollection(shapes, label=label, facecolor=(colour, 0.2), edgecolor=colour, linewidth=0.5, zorder=4)
            )
        self._mark(figure, axes, [Markers("station", coverage.station_lat_deg, coverage.station_lon_deg, "o", INK)])
        return snap(figure)

    def surfaces(self, label: str, limit_mm: float, diverging: bool) -> Callable[[NestedGrids, Floats], Picture]:
        """Return a function that draws grids on one colour scale.

        The frame is drawn once, and only the map's face again.
        """
        figure, axes, overlay = self._base()
        low_mm, colours, beyond = (-limit_mm, "RdBu_r", "both") if diverging else (0, "viridis", "max")
        scale = ScalarMappable(Normalize(low_mm, limit_mm), colormaps[colours])
        ticks = np.linspace(low_mm, limit_mm, 5)
        bar = figure.add_axes(
            (0.5 - 1.5 / self._page_in, 0.5 / figure.get_figheight(), 3 / self._page_in, 0.1 / figure.get_figheight())
        )
        figure.colorbar(scale, bar, orientation="horizontal", ticks=ticks, label=label, extend=beyond)
        west, south, east, north = self._bounds
        columns, rows = (max(2, round(inches * DPI * 0.7)) for inches in (self._width_in, self._height_in))
        lon_deg, lat_deg = np.meshgrid(
            west + (np.arange(columns) + 0.5) * (east - west) / columns,
            south + (np.arange(rows) + 0.5) * (north - south) / rows,
        )
        far = self._coverage.extrapolated(lat_deg.ravel(), lon_deg.ravel()).reshape(rows, columns)
        hatch = far & (np.add.outer(np.arange(rows), np.arange(columns)) % 9 == 0)
        blank = np.zeros((rows, columns, 4), np.uint8)
        image = axes.imshow(
            blank, extent=(west, east, south, north), origin="lower", aspect="auto", interpolation="nearest"
        )
        stations = self._extent.unwrap(self._coverage.station_lon_deg), self._coverage.station_lat_deg
        stations = stations if len(stations[0]) <= _MOST_DOTS else (stations[0][:0], stations[1][:0])
        overlay += axes.plot(*stations, "o", color=INK, markersize=1.3 * _crowding(len(stations[0])), markeredgewidth=0)
        figure.canvas.draw()
        overlay = [*axes.get_xgridlines(), *axes.get_ygridlines(), *overlay, *axes.spines.values()]
        located: dict[NestedGrids, Cells] = {}

        def paint(grids: NestedGrids, values_mm: Floats) -> Picture:
            if grids not in located:
                located[grids] = grids.locate(lat_deg, lon_deg)
            pixels = scale.to_rgba(np.ma.masked_invalid(located[grids].read(values_mm)), bytes=True)
            pixels[..., :3] = np.where(far[..., None], pixels[..., :3] // 2 + _DIMMED // 2, pixels[..., :3])
            pixels[hatch, :3] = 235
            image.set_data(pixels)
            for artist in (image, *overlay):
                axes.draw_artist(artist)
            return snap(figure, redraw=False)

        return paint

    def _base(self) -> tuple[Figure, Axes, list[Artist]]:
        page_height_in = self._height_in + _TOP_IN + _BOTTOM_IN
        figure = new_figure(self._page_in, page_height_in)
        left_in = _LEFT_IN + (self._page_in - _LEFT_IN - _RIGHT_IN - self._width_in) / 2
        corner = left_in / self._page_in, _BOTTOM_IN / page_height_in
        axes = figure.add_axes((*corner, self._width_in / self._page_in, self._height_in / page_height_in))
        lines: list[Artist] = [
            *axes.plot(*self._outlines["gshhs"].T, color="#555555", linewidth=0.4),
            *axes.plot(*self._outlines["countries"].T, color="#555555", linewidth=0.4, dashes=(5, 2)),
        ]
        west, south, east, north = self._bounds
        for axis, inches, letters, low, high in (
            (axes.xaxis, self._width_in, "EW", west, east),
            (axes.yaxis, self._height_in * 1.3, "NS", south, north),
        ):
            ticks = MaxNLocator(max(2, int(inches / 0.5)), steps=[1, 2, 5, 10]).tick_values(low, high)
            axis.set_ticks([tick for tick in ticks if low <= tick <= high])
            axis.set_major_formatter(FuncFormatter(partial(_degrees, letters)))
        axes.set(xlim=(west, east), ylim=(south, north))
        axes.tick_params(labelsize=8, length=2)
        axes.grid()
        return figure, axes, lines

    def _number(self, axes: Axes, x: Floats, y: Floats) -> None:
        """Label points 1, 2, 3..., each on a short leader, in the first place around it that is clear of the others."""
        points = axes.transData.transform(np.column_stack([x, y])) * 72 / DPI
        low, high = axes.bbox.get_points() * 72 / DPI
        turns = np.radians(np.arange(135, 495, 30))
        steps = np.vstack([radius * np.column_stack([np.cos(turns), np.sin(turns)]) for radius in (14, 26)])
        taken = list(points)
        for rank, point in enumerate(points):
            places = point + steps
            room = np.linalg.norm(places[:, None] - np.array(taken), axis=2).min(axis=1)
            inside = ((places > low + 5) & (places < high - 5)).all(axis=1)
            best = int(np.argmax(np.minimum(room, 13) + 13 * inside))
            taken.append(places[best])
            axes.annotate(
                str(rank + 1),
                (x[rank], y[rank]),
                xytext=tuple(steps[best]),
                textcoords="offset points",
                ha="center",
                va="center",
                color=VERMILION,
                weight="bold",
                path_effects=[patheffects.withStroke(linewidth=2, foreground="white")],
                arrowprops=_LEADER,
                zorder=6,
            )

    def _thinned(self, x: Floats, y: Floats) -> Ints:
        """Return all the arrows or, where they would be a blot, the first in each small square of the page."""
        if len(x) <= _MOST_ARROWS:
            return np.arange(len(x))
        west, south, east, north = self._bounds
        squares = np.column_stack(
            [(x - west) / (east - west) * self._width_in, (y - south) / (north - south) * self._height_in]
        )
        return np.unique(squares // 0.13, axis=0, return_index=True)[1]


def _length(value_m: float) -> str:
    return f"{value_m * 1000:g} mm" if value_m < 1 else f"{value_m:g} m"


def _crowding(count: int) -> float:
    """Return how much smaller the marks of so many points are drawn."""
    return float(np.clip((300 / max(count, 1)) ** 0.28, 0.2, 1))


def _degrees(letters: str, value: float, _position: int) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else letters[int(value < 0)]}"
