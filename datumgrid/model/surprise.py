"""Motion that neighbouring stations share, which no listed earthquake explains and the model does not hold."""

from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import counted
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.frames import on_sphere_km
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

    @property
    def label(self) -> str:
        if self.is_newest:
            return f"the motion since {format_date(self.first_year)} near {self.station}"
        middle_year = (self.before_year + self.after_year) / 2
        return f"the likely earthquake of about {format_date(middle_year)} near {self.station}"

    @property
    def text(self) -> str:
        where = f"near {self.station} (latitude {self.lat_deg:.2f}°, longitude {self.lon_deg:.2f}°)"
        how, count = f"by up to {self.largest_m * 1000:,.0f} mm", counted(self.stations, "station")
        if self.is_newest:
            return (
                f"THE NEWEST WEEKS LEAVE THE MODEL: on {format_date(self.after_year)}, {count} lie off their "
                f"trajectories, {how} {where}. The model lacks that motion. If there was an earthquake, add it to the "
                "events. After one that is listed, a few more weeks will show its decay."
            )
        return (
            f"LIKELY EARTHQUAKE about {format_date((self.before_year + self.after_year) / 2)}, {where}: between "
            f"{format_date(self.before_year)} and {format_date(self.after_year)}, {count} step together, {how}. No "
            "listed earthquake explains it, so it is not in the model. If it was one, add it to the events."
        )

    @property
    def effect(self) -> str:
        """What it means for those who apply the model."""
        points = "Points" if self.reach_km is None else f"Points within {self.reach_km:,.0f} km"
        return f"{points} that are taken across it get no coordinates, unless the build has --accept earthquake."

    def is_crossed(self, lat_deg: Floats, lon_deg: Floats, from_years: Years, to_years: Years) -> Bools:
        """Return whether it may have moved each point between the point's two epochs."""
        earlier, later = np.minimum(from_years, to_years), np.maximum(from_years, to_years)
        is_in_time = (earlier < self.last_year) & (later > self.first_year) & (earlier < later)
        centre_km = on_sphere_km(np.array(self.lat_deg), np.array(self.lon_deg))
        distances_km = np.linalg.norm(on_sphere_km(lat_deg, lon_deg) - centre_km, axis=-1)
        return np.asarray(is_in_time & (distances_km < (np.inf if self.reach_km is None else self.reach_km)))
