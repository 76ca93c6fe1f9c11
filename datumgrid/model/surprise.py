"""Motion that neighbouring stations share, and the model does not hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import counted
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Years


@dataclass(frozen=True)
class Surprise:
    """Stations that moved together between two dates. The place is that of the one that moved most."""

    is_newest: bool  # whether the newest rows show it, and so today's positions leave the model
    before_year: float
    after_year: float
    station: str
    lat_deg: float
    lon_deg: float
    stations: int
    largest_m: float
    first_year: float  # the motion surely lies between these two
    last_year: float
    reach_km: float | None  # to the nearest station beyond all that moved, if one stood still there
    is_passing: bool = False  # whether they came back, so that only an epoch between the two years is in doubt
    is_vertical: bool = False  # whether only heights show it, so that only a point with a height is in doubt

    @classmethod
    def near(
        cls, series: Series, span_years: tuple[float, float], stations: int, largest_m: float, reach_km: float | None
    ) -> Self:
        """Return lasting horizontal motion between two years, around the station that moved most."""
        place_deg = series.lat_deg, series.lon_deg
        return cls(False, *span_years, series.name, *place_deg, stations, largest_m, *span_years, reach_km)

    @property
    def label(self) -> str:
        if self.is_newest:
            return f"the motion since {format_date(self.first_year)} near {self.station}"
        what = "rise or fall" if self.is_vertical else "motion"
        return f"the {what} from {format_date(self.first_year)} to {format_date(self.last_year)} near {self.station}"

    @property
    def text(self) -> str:
        where = f"near {self.station} (latitude {self.lat_deg:.2f}°, longitude {self.lon_deg:.2f}°)"
        how = f"by up to {self.largest_m * 1000:,.0f} mm"
        count = counted(self.stations, "station")
        if self.is_newest:
            return (
                f"THE NEWEST WEEKS LEAVE THE MODEL: on {format_date(self.after_year)}, {count} lie off their "
                f"trajectories, {how} {where}. The model lacks that motion. If there was an earthquake, a few more "
                "weeks will put it into the model, and listing it does so at once."
            )
        if not self.largest_m:
            return (
                f"No row shows the ground from {format_date(self.first_year)} to {format_date(self.last_year)}, after "
                f"an earthquake {where}, and the later ones cannot say how fast it settled then."
            )
        return (
            f"THE STATIONS LEAVE THE MODEL from {format_date(self.first_year)} to {format_date(self.last_year)}: "
            f"{count} {'rise or fall' if self.is_vertical else 'move'} together, {how} {where}. No earthquake or "
            "decay accounts for that."
        )

    @property
    def effect(self) -> str:
        """What it means for those who apply the model."""
        points = "Points with a height" if self.is_vertical else "Points"
        near = "" if self.reach_km is None else f" within {self.reach_km:,.0f} km"
        when = "dated in that time" if self.is_passing else "taken across it"
        return f"{points}{near} that are {when} get no coordinates, unless the build has --accept earthquake."

    def puts_in_doubt(self, lat_deg: Floats, lon_deg: Floats, from_years: Years, to_years: Years) -> Bools:
        """Return whether it may have moved each point between the point's two epochs."""
        earlier = np.minimum(from_years, to_years)
        later = np.maximum(from_years, to_years)
        is_in_time = (earlier < self.last_year) & (later > self.first_year) & (earlier < later)
        if self.is_passing:
            is_in_time &= (earlier > self.first_year) | (later < self.last_year)
        centre_km = on_sphere_km(np.array(self.lat_deg), np.array(self.lon_deg))
        distances_km = np.linalg.norm(on_sphere_km(lat_deg, lon_deg) - centre_km, axis=-1)
        return np.asarray(is_in_time & (distances_km < (np.inf if self.reach_km is None else self.reach_km)))
