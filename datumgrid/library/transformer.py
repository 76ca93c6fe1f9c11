"""Applying a release, a published model or a route from Python."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from datumgrid.errors import InputError, suggest
from datumgrid.findings import Finding, Policy
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.epochs import FIRST_YEAR, LAST_YEAR
from datumgrid.installs import needed_by
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.points.options import DATE_STYLES, ReadOptions
from datumgrid.library.arguments import Names, PathLike, settled
from datumgrid.model.components import STATUS_NAMES
from datumgrid.release.layout import DEFAULT_OUT
from datumgrid.transform.routes.geoids import AnyGeoid, Geoids, load_geoid
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline

if TYPE_CHECKING:
    import pandas as pd
    import pyproj


@dataclass(frozen=True, eq=False)
class Result:
    """Transformed points. Every array has the shape of the input, and is NaN where there is nothing to give."""

    latitude: NDArray[np.float64]
    longitude: NDArray[np.float64]
    height: NDArray[np.float64]
    sigma_north_m: NDArray[np.float64]
    sigma_east_m: NDArray[np.float64]
    sigma_height_m: NDArray[np.float64]
    _codes: NDArray[Any] = field(repr=False)
    orthometric_height: NDArray[np.float64] = field(default_factory=lambda: np.array(np.nan))  # above the out_geoid
    sigma_orthometric_height_m: NDArray[np.float64] = field(default_factory=lambda: np.array(np.nan))
    findings: tuple[Finding, ...] = ()

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """Each point's status: "ok", "extrapolated" or, where it has no coordinates, "outside" or "earthquake"."""
        return np.array(STATUS_NAMES).take(self._codes)


class Transformer:
    """Moves coordinates. Get it once, and call it as often as you like.

    It comes from `from_release`, `from_model`, `from_frames` or `Model.transformer`.

    Example:
        >>> transformer = datumgrid.Transformer.from_release("data/processed")
        >>> moved = transformer.transform(13.75, 100.5)
        >>> print(f"{moved.latitude:.7f} {moved.longitude:.7f} {moved.status}")
        13.7499996 100.5000013 ok
    """

    def __init__(self, _pipeline: Pipeline, _policy: Policy) -> None:
        _policy.enforce(_pipeline.findings)
        self._pipeline = replace(_pipeline, policy=_policy)
        self._geoids: dict[Path, AnyGeoid] = {}

    @classmethod
    def from_release(
        cls, path: PathLike = DEFAULT_OUT, method: str | None = None, *, accept: Names = (), strict: bool = False
    ) -> Self:
        """Load a release, or the latest in an output folder. `method` defaults to the recommended one.

        `accept` names the findings to go on in spite of. With `strict`, an extrapolated point is refused too.
        """
        return cls(Pipeline.by_release(Path(path), method), Policy.of(accept, strict))

    @classmethod
    def from_model(cls, model: PathLike, *, accept: Names = (), strict: bool = False) -> Self:
        """Load a published model: a grid, a tinshift or defmodel file, or an operation such as "EPSG:1304"."""
        return cls(Pipeline.by_model(os.fspath(model)), Policy.of(accept, strict))

    @classmethod
    def from_frames(
        cls,
        source: str,
        target: str,
        releases: PathLike | Iterable[PathLike] | None = None,
        method: str | None = None,
        *,
        models: PathLike | Iterable[PathLike] = (),
        accept: Names = (),
        strict: bool = False,
    ) -> Self:
        """Find the route between two frames and epochs, such as "ITRF2020@2026.5" or "ITRF2020@column"."""
        paths = None if releases is None else list(map(Path, _listed(releases)))
        return cls(Pipeline.between(source, target, paths, method, _listed(models)), Policy.of(accept, strict))

    @property
    def method(self) -> str:
        return self._pipeline.method

    def route(self, epoch: float | None = None) -> list[str]:
        """Return each step in words. With "@column", the steps are those of a point at this epoch."""
        return [step.describe() for step in self._pipeline.steps(self._years(epoch, (1,)))]

    def __repr__(self) -> str:
        source, target = self._pipeline.frames
        return f"<Transformer {source.label} to {target.label}, {self.method}>"

    def transform(
        self,
        latitude: ArrayLike,
        longitude: ArrayLike,
        height: ArrayLike | None = None,
        *,
        inverse: bool = False,
        epoch: ArrayLike | None = None,
        geoid: PathLike | None = None,
        out_geoid: PathLike | None = None,
        accept: Names = (),
        strict: bool | None = None,
    ) -> Result:
        """Transform scalars or arrays: degrees, ellipsoidal heights in metres and, for "@column", decimal years.

        With a `geoid`, the heights are above that. With an `out_geoid`, the result has heights above that too.
        """
        given = [latitude, longitude, np.nan if height is None else height]
        try:
            arrays = np.broadcast_arrays(
                *(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan) for values in given)
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"Latitude, longitude and height must be numbers of one shape: {error}") from None
        shape = arrays[0].shape
        lat_deg, lon_deg, height_m = (array.ravel() for array in arrays)
        if (np.abs(lat_deg) > 90).any():
            raise InputError("A latitude is beyond 90°. The order is latitude, longitude: the two may be swapped.")
        if (np.abs(lon_deg) > 360).any() or np.isinf(height_m).any():
            raise InputError("A longitude is beyond 360°, or a height is infinite. Give degrees and metres.")
        pipeline = self._for_one_call(inverse, accept, strict, geoid, out_geoid)
        log = Log()
        moved = pipeline.move(lat_deg, lon_deg, None if height is None else height_m, self._years(epoch, shape), log)
        findings = settled(log.findings(), pipeline.policy)
        unknown = np.broadcast_to(np.nan, len(lat_deg))
        sigmas_m = [moved.sigmas_m.get(f"sigma_{axis}", unknown) for axis in ("north", "east", "height")]
        fields: list[Any] = [moved.lat_deg, moved.lon_deg, moved.height_m, *sigmas_m, moved.status]
        fields.append(unknown if moved.orthometric_height_m is None else moved.orthometric_height_m)
        fields.append(moved.sigmas_m.get("sigma_orthometric_height", unknown))
        return replace(Result(*(values.reshape(shape)[()] for values in fields)), findings=findings)

    def transform_frame(
        self,
        frame: "pd.DataFrame",
        *,
        inverse: bool = False,
        projection: str | None = None,
        out_projection: str | None = None,
        columns: str | None = None,
        dates: str | None = None,
        geoid: PathLike | None = None,
        out_geoid: PathLike | None = None,
        ellipsoidal_z: bool = False,
        accept: Names = (),
        strict: bool | None = None,
    ) -> "pd.DataFrame":
        """Transform a data frame as `datumgrid transform` does a file. The result keeps the frame's index.

        A GeoDataFrame is moved as a layer is, from its own CRS, and comes back as a GeoDataFrame. A geometry with a
        vertex that has no result becomes None. Z is moved only with `ellipsoidal_z`.
        """
        from datumgrid.library.data_frames import transform_data_frame

        if dates not in (None, *DATE_STYLES):
            raise InputError(f"`dates` is {dates!r}. {suggest(str(dates), DATE_STYLES)}")
        pipeline = self._for_one_call(inverse, accept, strict, geoid, out_geoid)
        reading = ReadOptions(columns=columns, dates=dates, has_geoid=pipeline.geoids.given is not None)
        options = LayerOptions(projection, out_projection, skip_outside=True, ellipsoidal_z=ellipsoidal_z, dates=dates)
        moved, findings = transform_data_frame(frame, pipeline, reading, options)
        settled(findings, pipeline.policy)
        return moved

    def to_pyproj(
        self, *, always_xy: bool = False, area: tuple[float, float, float, float] | None = None
    ) -> "pyproj.Transformer":
        """Return the same route as a pyproj transformer, within 1 mm, heights included. Making it takes seconds.

        It gives infinity off its area, and no statuses.

        Args:
            always_xy: Take and give longitude first. By default latitude is first, as in `transform`.
            area: West, south, east and north, in degrees. By default, all that the route's models share.

        Example:
            >>> operation = datumgrid.Transformer.from_release("data/processed").to_pyproj()
            >>> print("{:.7f} {:.7f}".format(*operation.transform(13.75, 100.5)))
            13.7499996 100.5000013
        """
        from datumgrid.transform.export.fixed_route import FixedRoute
        from datumgrid.transform.export.proj_operation import as_pyproj

        if self._pipeline.geoids:
            raise InputError("For a geoid in PROJ, build a release, and give its geoid.tif to vgridshift.")
        route = FixedRoute(self._pipeline, Area(*area) if area else None)
        with needed_by("to_pyproj"):
            operation = as_pyproj(route, always_xy)
        settled(list(route.log.of_the_run), self._pipeline.policy)
        return operation

    def _for_one_call(self, inverse: bool, accept: Names, strict: bool | None, *geoids: PathLike | None) -> Pipeline:
        paths = [None if geoid is None else Path(geoid).absolute() for geoid in geoids]
        self._geoids |= {path: load_geoid(path) for path in dict.fromkeys(paths) if path and path not in self._geoids}
        loaded = Geoids(*(self._geoids[path] if path else None for path in paths))
        own = self._pipeline.geoids  # those of a fitted geoid's transformer
        loaded = loaded or (Geoids(own.wanted, own.given) if inverse else own)
        standing = self._pipeline.policy
        policy = Policy(standing.accepted | Policy.of(accept).accepted, standing.strict if strict is None else strict)
        return replace(self._pipeline.reversed_if(inverse), geoids=loaded, policy=policy)

    def _years(self, epoch: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.float64] | None:
        if (epoch is None) != (self._pipeline.column is None):
            raise InputError(
                'Give `epoch` exactly when a frame was named with "@column", or the model changes with time.'
            )
        if epoch is None:
            return None
        with suppress(ValueError, TypeError):
            years = np.broadcast_to(np.asarray(epoch), shape).ravel()
            if years.dtype.kind in "iuf" and ((years >= FIRST_YEAR) & (years <= LAST_YEAR)).all():
                return years.astype(float)
        raise InputError("`epoch` must be decimal years such as 2026.5: one for all the points, or one for each.")


def _listed(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
