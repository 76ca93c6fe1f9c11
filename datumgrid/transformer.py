"""The Python interface."""

import os
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from datumgrid.errors import InputError
from datumgrid.geodesy.transformation import STATUS_NAMES, Transformation
from datumgrid.release.layout import DEFAULT_OUT
from datumgrid.release.loading import load_method
from datumgrid.release.reading import open_release

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """Transformed points. Every field has the shape of the input, and is NaN where there is nothing to give."""

    latitude: NDArray[np.float64]
    longitude: NDArray[np.float64]
    height: NDArray[np.float64]
    sigma_north_m: NDArray[np.float64]
    sigma_east_m: NDArray[np.float64]
    sigma_height_m: NDArray[np.float64]
    _codes: NDArray[Any] = field(repr=False)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """For each point: "ok", "extrapolated" (far from every station) or "outside" (not transformed)."""
        return np.array(STATUS_NAMES).take(self._codes)


class Transformer:
    """One method of one release. Get it from `from_release` once, then call it as often as you like."""

    def __init__(self, _transformation: Transformation) -> None:
        self._transformation = _transformation

    @classmethod
    def from_release(cls, path: str | os.PathLike[str] = DEFAULT_OUT, method: str | None = None) -> Self:
        """Load a release, or the latest in an output folder. `method` defaults to the recommended one."""
        return cls(load_method(open_release(Path(path)), method))

    @property
    def method(self) -> str:
        return self._transformation.method

    def __repr__(self) -> str:
        step = self._transformation.step
        return f"<Transformer {step.source.label} to {step.target.label}, {self.method}>"

    def transform(
        self, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike | None = None, *, inverse: bool = False
    ) -> Result:
        """Transform scalars or arrays: degrees, and ellipsoidal heights in metres."""
        given = [latitude, longitude, np.nan if height is None else height]
        try:
            arrays = np.broadcast_arrays(*(np.ma.filled(np.ma.asarray(each, dtype=float), np.nan) for each in given))
        except (ValueError, TypeError) as error:
            raise InputError(f"Latitude, longitude and height must be numbers of one shape: {error}") from None
        shape, (lat_deg, lon_deg, height_m) = arrays[0].shape, (array.ravel() for array in arrays)
        if (np.abs(lat_deg) > 90).any():
            raise InputError("A latitude is beyond 90°. The order is latitude, longitude: the two may be swapped.")
        if (np.abs(lon_deg) > 360).any() or np.isinf(height_m).any():
            raise InputError("A longitude is beyond 360°, or a height is infinite. Give degrees and metres.")
        moved = self._transformation.apply(lat_deg, lon_deg, height_m, inverse)
        unknown = np.broadcast_to(np.nan, len(lat_deg))
        sigmas_m = [moved.sigmas_m.get(f"sigma_{axis}", unknown) for axis in ("north", "east", "height")]
        fields: list[Any] = [moved.lat_deg, moved.lon_deg, moved.height_m, *sigmas_m, moved.status]
        return Result(*(values.reshape(shape)[()] for values in fields))

    def transform_frame(
        self,
        frame: "pd.DataFrame",
        *,
        inverse: bool = False,
        projection: str | None = None,
        out_projection: str | None = None,
        columns: str | None = None,
    ) -> "pd.DataFrame":
        """Transform a data frame as `datumgrid transform` does a file. The result keeps the frame's index."""
        from datumgrid.apply.transform_points import transform_points
        from datumgrid.points.data_frame import read_frame, to_frame

        points = read_frame(frame, columns, projection)
        done = transform_points(self._transformation, points, inverse, projection, out_projection)
        for note in done.notes:
            warnings.warn(note, stacklevel=2)
        return to_frame(done.columns, frame, has_names="name" in points.text)
