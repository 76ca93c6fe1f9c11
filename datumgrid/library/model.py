"""A fitted model, as a notebook wants it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from datumgrid.cores import on_all_cores
from datumgrid.errors import InputError, counted, suggest
from datumgrid.evaluate.series_check import SeriesCheck, check_series
from datumgrid.evaluate.series_news import with_news
from datumgrid.evaluate.series_view import SeriesView, factors_of
from datumgrid.evaluate.trials import Accuracy, check_trials, forecast_trials, left_out_trials, usable_points
from datumgrid.findings import Finding, Policy
from datumgrid.fitting.helmert_record import parameter_table
from datumgrid.fitting.plan import Fit
from datumgrid.geodesy.epochs import decimal_year
from datumgrid.io.grids.product import Labels
from datumgrid.io.stations.events import read_jumps
from datumgrid.io.stations.files import FrameFiles
from datumgrid.io.stations.reading import read_measurements
from datumgrid.library.arguments import Names
from datumgrid.library.tables import TableLike, Tables, inputs_by_name, inputs_of
from datumgrid.library.transformer import Transformer
from datumgrid.model import model as core
from datumgrid.model.deformation import Deformation
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import OFFSETS
from datumgrid.model.series import FATE_NAMES
from datumgrid.project.settings import Settings
from datumgrid.release.codec.writing import datasets_of
from datumgrid.transform.routes.frame_at_epoch import ends_of
from datumgrid.transform.routes.geoids import Geoids, OurGeoid
from datumgrid.transform.routes.pipeline import Pipeline

_LABEL = "fitted in Python"


class Model:
    """A model that `fit`, `fit_motion` or `fit_geoid` has made. It lives in memory: `build` makes one to publish.

    Attributes:
        findings: What reading and fitting have noticed, each a `Finding`.

    Example:
        >>> source = "data/raw/stations_itrf2005.csv"
        >>> target = "data/raw/stations_itrf2008.csv"
        >>> methods = ["idw_2", "collocation"]
        >>> model = datumgrid.fit(source, target, source_crs="EPSG:8998", target_crs="EPSG:8999", method=methods)
        >>> model.method
        'collocation'
        >>> len(model.stations)
        229
        >>> model.helmert.index[:4].tolist()
        ['tx_m', 'ty_m', 'tz_m', 'rx_arcsec']
    """

    def __init__(self, _fit: Fit, _held: Measurements, _settings: Settings, findings: tuple[Finding, ...]) -> None:
        self._fit = _fit
        self._held = _held
        self._settings = _settings
        self._created = datetime.now(UTC)
        self.findings = findings

    def __repr__(self) -> str:
        stations = counted(len(self._fit.plan.stations), "station")
        return f"<Model {self._settings.default_title}, {self.method}, {stations}>"

    @property
    def method(self) -> str:
        """The recommended method, which is used unless another is named."""
        return self._fit.recommended

    @property
    def methods(self) -> list[str]:
        """Every method that was fitted and is usable."""
        return self._fit.methods

    @property
    def components(self) -> list[str]:
        """The names of the grids that `to_xarray` and `plot` can give."""
        return list(datasets_of(self._model(None), self._labels(None)))

    @property
    def stations(self) -> pd.DataFrame:
        """A row for each station, with what became of it."""
        stations = self._fit.plan.stations
        return stations.rename(columns={"up_m": "undulation_m"}) if self._fit.plan.geoid else stations.copy()

    @property
    def helmert(self) -> pd.DataFrame:
        """The applied Helmert parameters of both models with their sigmas, in the coordinate-frame convention.

        Those of a velocity are a year's. A model that has only jumps has no rows.
        """
        networks = self._fit.plan.networks
        return parameter_table(networks[0]) if networks else pd.DataFrame()

    def evaluate(
        self,
        check_source: Tables | None = None,
        check_target: Tables | None = None,
        *,
        velocities: Tables | None = None,
        series: Tables | None = None,
        displacements: Mapping[str, TableLike] | None = None,
        benchmarks: Tables | None = None,
        accept: Names = (),
    ) -> pd.DataFrame:
        """Measure every method on what had no part in the fit.

        With no arguments, that is any stations that the settings hold out, or else each station left out in turn.

        Args:
            check_source: Check points in the source frame, for a model from `fit`.
            check_target: The same points in the target frame.
            velocities: Sites to check a model from `fit_motion` at.
            series: Stations to check a deformation model at.
            displacements: Jumps to check a deformation model with, by the names of its earthquakes.
            benchmarks: Marks to check a geoid at.
            accept: The names of findings about these tables to go on in spite of.

        Returns:
            A row for each case, with the columns of validation.csv. A deformation model has those of trials.csv, and
            rows for each trial. Its `attrs["findings"]` name any points that were left out.

        Example:
            >>> table = model.evaluate("data/raw/checkpoints_itrf2005.csv", "data/raw/checkpoints_itrf2008.csv")
            >>> print((1000 * table.set_index("case")["rmse_m"]).round().to_dict())
            {'untransformed': 141.0, 'helmert': 38.0, 'idw_2': 13.0, 'collocation': 12.0}
        """
        given = {"source": check_source, "target": check_target, "velocities": velocities, "series": series}
        given["benchmarks"] = benchmarks
        tables = {key: table for key, table in given.items() if table is not None}
        has_own_checks = bool(tables) or displacements is not None
        held = self._read_checks(tables, displacements) if has_own_checks else self._held
        findings = list(held.findings)
        policy = self._fit.plan.rules.policy
        replace(policy, accepted=policy.accepted | Policy.of(accept).accepted).enforce(findings)

        fit = self._fit
        with threadpool_limits(1, "blas"):
            points = usable_points(held, fit.plan, findings)
            trials = check_trials(fit, {case: fit.model(case) for case in fit.cases}, held, points)
            if not has_own_checks:
                trials += left_out_trials(fit) + forecast_trials(fit, on_all_cores, findings)
        if not trials:
            area = self._model(None).coverage.limits.describe()
            raise InputError(
                f"Nothing can be checked: no point lies in the grid ({area}), or no series is long enough."
            )
        accuracy = Accuracy(trials, self._settings.validation.statistics)
        table = accuracy.table if accuracy.motion_table is None else accuracy.motion_table
        table.attrs["findings"] = list(map(str, findings))
        return table

    def check_series(self) -> pd.DataFrame:
        """Carry each station of a model from series between its own months, and compare that with its rows.

        Returns:
            A row for each station, the worst first, with the columns of series_check.parquet. Its `attrs["findings"]`
            say what a build would object to.

        Example:
            >>> years = np.arange(2018, 2022, 1 / 52)
            >>> places = {"A": (12, 99), "B": (12, 101), "C": (14, 99), "D": (14, 101), "E": (13, 100)}
            >>> weeks = pd.concat(
            ...     pd.DataFrame({"name": name, "epoch": years, "lat": lat, "lon": lon + 3e-7 * (years - 2018)})
            ...     for name, (lat, lon) in places.items()
            ... )
            >>> moving = datumgrid.fit_motion(series=weeks, crs="EPSG:9000")
            >>> moving.check_series()["verdict"].unique().tolist()
            ['follows']
        """
        check, _ = self._series_check
        table = check.table.drop(columns="news")
        table.attrs["findings"] = list(map(str, check.findings))
        return table

    def series(self, name: str) -> pd.DataFrame:
        """Return one station's rows beside the model, both less the model's velocity there.

        Args:
            name: The station's name, as in `check_series`.

        Returns:
            By year: east_m, north_m and up_m, less the station's own steps; the same of the model; and its `fate`.

        Example:
            >>> moving.series("E").columns.tolist()
            ['east_m', 'north_m', 'up_m', 'model_east_m', 'model_north_m', 'model_up_m', 'fate']
        """
        check, deformation = self._series_check
        stations = {station.series.name: station for station in check.stations}
        station = stations[_chosen("station", name, list(stations))]
        series = station.series
        view = SeriesView.of(station, deformation)
        values_m = np.vstack([view.rows_m, view.values_m @ factors_of(deformation, series.years)])
        columns = [*OFFSETS, *(f"model_{column}" for column in OFFSETS)]
        table = pd.DataFrame(values_m.T, pd.Index(series.years, name="year"), columns)
        return table.assign(fate=[FATE_NAMES[fate] for fate in series.fates])

    @cached_property
    def _series_check(self) -> tuple[SeriesCheck, Deformation]:
        deformation = self._model(None).deformation
        check = deformation and check_series(self._fit.plan, self._held, deformation)
        if not (check and deformation):
            raise InputError("This model was not made from series.")
        return with_news(check, None), deformation

    def transformer(
        self,
        method: str | None = None,
        *,
        from_epoch: float | str | None = None,
        to_epoch: float | str | None = None,
        accept: Names = (),
        strict: bool = False,
    ) -> Transformer:
        """Return a transformer that applies the model, as it would apply a release of it.

        Args:
            method: One of `methods`, or "helmert" for the Helmert step alone.
            from_epoch: The epoch of the points, which a model of motion needs: a decimal year, a date, or "column"
                where each point has its own.
            to_epoch: The epoch to take them to.
            accept: The names of findings to go on in spite of.
            strict: Whether an extrapolated point is refused too.

        Example:
            >>> moved = model.transformer().transform(13.75, 100.5)
            >>> print(f"{moved.latitude:.7f} {moved.longitude:.7f} {moved.status}")
            13.7499996 100.5000013 ok
        """
        model = self._model(method).known_by(decimal_year(self._created))
        model = replace(model, origin=f"model {_LABEL}", odd_heights=self._settings.odd_heights)
        policy = Policy.of(accept, strict)
        if model.geoid:
            frame = ends_of(model)[1]
            geoid = OurGeoid(replace(model, label="the fitted geoid"), model.geoid)
            return Transformer(Pipeline([], frame, frame, geoids=Geoids(wanted=geoid)), policy)
        if from_epoch is None and to_epoch is None and model.shift:
            return Transformer(Pipeline.by_shift(model, _LABEL), policy)
        if from_epoch is None or to_epoch is None:
            raise InputError("Give both `from_epoch` and `to_epoch`, such as 2010.0 and 2026.5.")
        start = f"{model.source.name}@{from_epoch}"
        goal = f"{model.target.name}@{to_epoch}"
        return Transformer(Pipeline.through([replace(model, label="datumgrid.Model")], start, goal, []), policy)

    def to_xarray(self, component: str | None = None, *, method: str | None = None, grid: str = "GRID") -> xr.Dataset:
        """Return a grid as the NetCDF file of a release holds it.

        Args:
            component: One of `components`, the first by default. "residual" is what to add after the Helmert step.
            method: One of `methods`.
            grid: The outer grid by default. Its `attrs["subgrid_names"]` name any finer ones, which replace it inside
                their edges.

        Example:
            >>> list(model.to_xarray().data_vars)
            ['dlat', 'dlon', 'dheight', 'sigma_north', 'sigma_east', 'sigma_height', 'crs']
        """
        by_component = datasets_of(self._model(method), self._labels(method))
        grids = by_component[_chosen("component", component, list(by_component))]
        dataset = grids[_chosen("grid", grid, list(grids))].copy(deep=True)  # so that no edit reaches the model
        if len(grids) > 1:
            dataset.attrs["subgrid_names"] = list(grids)[1:]
        return dataset

    def plot(self, component: str | None = None, *, method: str | None = None) -> Figure:
        """Map the horizontal size of a grid, with an arrow for what each station shows; or a geoid, with its marks.

        Args:
            component: One of `components`, the first by default.
            method: One of `methods`.

        Returns:
            A figure of pyplot's, to show, change or save.

        Example:
            >>> model.plot().axes[0].get_title()
            'residual, collocation'
        """
        from datumgrid.pages.report.figures.overview import overview

        model = self._model(method)
        name = _chosen("component", component, list(datasets_of(model, self._labels(method))))
        return overview(model, self._fit.plan, name)

    def _model(self, method: str | None) -> core.Model:
        if method in self._fit.left_out:
            raise InputError(f"{method} was left out: {self._fit.left_out[method]}.")
        return self._fit.model(_chosen("method", method or self.method, self._fit.cases))

    def _labels(self, method: str | None) -> Labels:
        return Labels(
            self._settings.default_title, method or self.method, self._settings.frames[1], self._created, "", ""
        )

    def _read_checks(self, tables: Mapping[str, Tables], displacements: Mapping[str, TableLike] | None) -> Measurements:
        settings = self._settings
        if settings.source:
            is_fitting = tables.keys() == {"source", "target"} and displacements is None
            wanted = "`check_source` and `check_target`"
        elif settings.benchmarks:
            is_fitting = tables.keys() == {"benchmarks"} and displacements is None
            wanted = "`benchmarks`"
        elif settings.is_deformation:
            is_fitting = tables.keys() <= {"velocities", "series"}
            wanted = "`series`, `velocities` or `displacements`"
        else:
            is_fitting = tables.keys() == {"velocities"} and displacements is None
            wanted = "`velocities`"
        if not is_fitting:
            raise InputError(f"This model is checked with {wanted}.")

        area = self._model(None).coverage.extent.bounds_deg
        arguments = {"source": "check_source", "target": "check_target"}
        sections = {key: settings.given(key, inputs_of(tables[key], arguments.get(key, key))) for key in tables}
        held = read_measurements(sections, False, area) if sections else Measurements(settings.frames)

        earthquakes = {earthquake.name: earthquake for earthquake in self._fit.plan.measurements.earthquakes}
        given = settings.given("events", [])
        side = FrameFiles("events", given.frame, [], given.options)
        jumps = [
            read_jumps(side, earthquakes[_chosen("earthquake", name, list(earthquakes))], table, area)
            for name, table in inputs_by_name(displacements, "displacements").items()
        ]
        return replace(held, observations=held.observations + jumps, findings=held.findings + side.findings)


def _chosen(what: str, name: str | None, known: list[str]) -> str:
    """Return the name if it is known, and the first one for None."""
    if not known:
        raise InputError(f"There is no {what} to choose.")
    if name is not None and name not in known:
        raise InputError(f"The model has no {what} {name!r}. {suggest(name, known)}")
    return name or known[0]
