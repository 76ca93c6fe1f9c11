"""The report's charts."""

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from datumgrid.arrays import Bools, Floats
from datumgrid.interpolation.variogram import Empirical, Variogram
from datumgrid.pages.report.figures.picture import BLUE, GREEN, GREY, INK, VERMILION, Picture, new_figure, snap

_SHOWN_BINS = 40
_STANDINGS = {
    "recommended": (BLUE, "o"),
    "within noise of it": (GREY, "o"),
    "worse": (VERMILION, "s"),
    "better": (GREEN, "^"),
}


def standings(table: pd.DataFrame, recommended: str) -> dict[str, str]:
    """Rank each case against the recommended one.

    It is called better or worse only if their intervals do not overlap.
    """
    if recommended not in table.index:
        return {}
    low_m, high_m = table["rmse_low_m"], table["rmse_high_m"]
    # Below a tenth of a millimetre, as on exact data, no difference is real.
    verdicts = np.select(
        [table.index == recommended, low_m > high_m[recommended] + 1e-4, high_m < low_m[recommended] - 1e-4],
        ["recommended", "worse", "better"],
        "within noise of it",
    )
    return dict(zip(table.index, verdicts.tolist(), strict=True))


def rmse_chart(table: pd.DataFrame, cross_rmse_m: "pd.Series[float] | None", recommended: str, mm: str) -> Picture:
    height_in = 1.25 + 0.24 * len(table)
    figure = new_figure(5.2, height_in)
    axes = figure.add_axes((0.29, 1.0 / height_in, 0.68, 1 - 1.1 / height_in))
    standing = standings(table, recommended)
    used = {}
    for position, (case, row) in enumerate(table.iterrows()):
        verdict = standing.get(str(case), "")
        colour, shape = _STANDINGS.get(verdict, (GREY, "o"))
        low, middle, high = (1000 * row[key] for key in ("rmse_low_m", "rmse_m", "rmse_high_m"))
        axes.plot([low, high], [position] * 2, color=colour, linewidth=1.6)
        used[verdict or "RMSE"] = axes.plot(middle, position, shape, color=colour, markersize=5)[0]
        if verdict == "recommended":
            axes.axvspan(low, high, color=BLUE, alpha=0.1, linewidth=0)
    handles: dict[str, Line2D] = {name: used[name] for name in (*_STANDINGS, "RMSE") if name in used}
    if cross_rmse_m is not None:
        values_mm = 1000 * cross_rmse_m[table.index].to_numpy()
        handles["leave-one-out RMSE"] = axes.plot(
            values_mm, range(len(table)), "D", color=INK, markerfacecolor="none", markersize=4
        )[0]
    axes.set_yticks(range(len(table)), list(table.index))
    axes.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"RMSE and its 95 % interval ({mm})")
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    figure.legend(handles.values(), handles, loc="lower center", ncols=3, borderaxespad=0.1)
    return snap(figure)


def variogram_chart(empirical: Empirical, variograms: list[Variogram], mm_per_arcsec: Floats) -> Picture:
    figure = new_figure(4.3, 3.3)
    axes = figure.add_axes((0.19, 0.27, 0.78, 0.69))
    groups = np.minimum(empirical.lag_deg / empirical.largest_distance_deg * _SHOWN_BINS, _SHOWN_BINS - 1).astype(int)
    pairs = np.bincount(groups, empirical.pairs)
    filled = pairs > 0

    def pooled(values: Floats) -> Floats:
        return np.bincount(groups, values * empirical.pairs)[filled] / pairs[filled]

    lags_deg = np.linspace(1e-9, empirical.largest_distance_deg, 200)
    looks = (("latitude", BLUE, "o", "-"), ("longitude", VERMILION, "s", "--"))
    largest_mm = np.sqrt(empirical.semivariance_arcsec2.max()) * mm_per_arcsec.max()
    unit, squares = ("mm²", mm_per_arcsec**2) if largest_mm < 300 else ("m²", (mm_per_arcsec / 1000) ** 2)
    for (name, colour, shape, dashes), observed, variogram, square in zip(
        looks, empirical.semivariance_arcsec2, variograms, squares, strict=True
    ):
        sizes = 2 + 22 * pairs[filled] / pairs.max()
        x = pooled(empirical.lag_deg)
        y = pooled(observed) * square
        axes.scatter(x, y, sizes, colour, marker=shape, alpha=0.6, linewidths=0, label=f"{name}, observed")
        axes.plot(lags_deg, variogram(lags_deg) * square, dashes, color=colour, linewidth=1.2, label=f"{name}, fitted")
    axes.set(xlabel="distance (degrees)", ylabel=f"semivariance ({unit})", xlim=(0, None), ylim=(0, None))
    axes.grid()
    figure.legend(loc="lower center", ncols=2, borderaxespad=0.1)
    return snap(figure)


def series_chart(
    years: Floats, rows_m: Floats, is_dropped: Bools, curve_years: Floats, curve_m: Floats, step_years: list[float]
) -> Picture:
    """Plot a station's rows east, north and up under the model's curve. Dropped rows do not set the scale."""
    height_in = 0.45 + 1.0 * len(rows_m)
    figure = new_figure(4.3, height_in)
    for number, (name, own_mm, curve_mm) in enumerate(
        zip(("east", "north", "up"), 1000 * rows_m, 1000 * curve_m, strict=False)
    ):
        axes = figure.add_axes((0.17, (0.35 + len(rows_m) - 1 - number) / height_in, 0.8, 0.92 / height_in))
        axes.plot(years[~is_dropped], own_mm[~is_dropped], "o", color=BLUE, markersize=1.6, markeredgewidth=0)
        axes.plot(curve_years, curve_mm, color=VERMILION, linewidth=1)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), ylabel=f"{name} (mm)")
        dropped_mm = np.clip(own_mm[is_dropped], *axes.get_ylim())
        axes.plot(years[is_dropped], dropped_mm, "x", color=INK, markersize=3, markeredgewidth=0.6, clip_on=False)
        axes.vlines(step_years, *axes.get_ylim(), color=GREY, linewidth=0.7, linestyles="dashed")
        axes.locator_params(nbins=4)
        axes.ticklabel_format(useOffset=False)
        axes.tick_params(labelsize=8, length=2, labelbottom=number == len(rows_m) - 1)
    return snap(figure)
