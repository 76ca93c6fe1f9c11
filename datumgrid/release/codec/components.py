"""How formats 4 and 5 store a deformation model: components.json, and a NetCDF grid for each component."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from datumgrid.files import write_json
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import netcdf
from datumgrid.io.grids.product import Labels
from datumgrid.model.deformation import OFFSETS, SIGMAS, Deformation, Displacement
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Decay, Earthquake, Moving, Step, Velocity
from datumgrid.release.codec.stations import coverage_of
from datumgrid.release.layout import COMPONENTS

_UNSEEN_YEARS, _TWO_WEEKS_YEARS = 0.5, 0.04
_MEANINGS = {
    **{name: f"{name}ward displacement" for name in OFFSETS},
    **{sigma: f"standard error of {name}" for name, sigma in zip(OFFSETS, SIGMAS, strict=True)},
}


def file_stems(times: Sequence[Moving]) -> list[str]:
    """Return a name for each component's files, which is safe on any system whatever the earthquake is called."""
    words = (re.sub(r"[^a-z0-9]+", "_", time.name.lower())[:40] for time in times)
    return [f"{number}_{each.strip('_')}".strip("_") for number, each in enumerate(words, 1)]


def write(folder: Path, model: Deformation, labels: Labels) -> None:
    """Write a deformation model, all but its stations."""
    (folder / "netcdf").mkdir(exist_ok=True)
    described = []
    for component, stem in zip(model.components, file_stems([each.time for each in model.components]), strict=True):
        time = describe_time(component.time, model.earthquakes)
        file = f"netcdf/{stem}.nc"
        described.append({"name": component.time.name, "file": file, "time_function": time})
        unit = "m year-1" if isinstance(component.time, Velocity) else "m"
        bands = {name: (unit, _MEANINGS[name], values) for name, values in component.bands.items()}
        own = {"comment": f"The component '{component.time.name}' alone. {COMPONENTS} gives its time function."}
        netcdf.write_bands(folder / file, component.grids, bands, own, labels)
    content = {
        "frame": model.frame.describe(),
        **model.coverage.grids.describe(),
        "extrapolation_distance_m": model.coverage.extrapolation_distance_m,
        "years": {key: year for key, year in asdict(model.observed).items() if math.isfinite(year)},
        "earthquakes": list(map(asdict, model.earthquakes)),
        "surprises": list(map(asdict, model.surprises)),
        "components": described,
    }
    write_json(folder / COMPONENTS, content)


def describe_time(time: Moving, earthquakes: Sequence[Earthquake]) -> dict[str, Any]:
    """Return a time function as JSON."""
    if isinstance(time, Velocity):
        return {"type": "velocity"}
    own = {"type": "step"} if isinstance(time, Step) else {"type": time.shape, "constant_years": time.constant_years}
    return {**own, "earthquake": earthquakes.index(time.earthquake)}


def load(path_of: Callable[[str], Path], built_year: float, in_manifest: Sequence[dict[str, Any]] = ()) -> Deformation:
    """Load a deformation model from the files that `path_of` gives. `in_manifest` are the manifest's surprises."""
    content = json.loads(path_of(COMPONENTS).read_bytes())
    earthquakes, components = [Earthquake(**each) for each in content["earthquakes"]], []
    for each in content["components"]:
        with netcdf.opened(path_of(each["file"])) as file:
            components.append(
                Displacement(_time_function(each["time_function"], earthquakes), *netcdf.read_bands(file, _MEANINGS))
            )
    coverage = coverage_of(content, path_of)
    observed = Velocity(**content["years"])
    if any(isinstance(component.time, Velocity) for component in components):
        observed = observed.known_by(built_year)
    surprises = map(_surprise, content.get("surprises", in_manifest))
    return Deformation(Frame(**content["frame"]), coverage, components, earthquakes, observed, surprises)


def _surprise(stored: dict[str, Any]) -> Surprise:
    """Version 1.4.0 stored neither how far one reached nor when it began, so the most that it allowed for is taken."""
    lead_years = _UNSEEN_YEARS if stored["is_newest"] else _TWO_WEEKS_YEARS
    bounds = {"first_year": stored["before_year"] - lead_years, "last_year": stored["after_year"] + _TWO_WEEKS_YEARS}
    fields: dict[str, Any] = {**bounds, "reach_km": None, **stored}
    return Surprise(**fields)


def _time_function(described: dict[str, Any], earthquakes: Sequence[Earthquake]) -> Moving:
    if described["type"] == "velocity":
        return Velocity()
    earthquake = earthquakes[described["earthquake"]]
    return (
        Step(earthquake)
        if described["type"] == "step"
        else Decay(earthquake, described["type"], described["constant_years"])
    )
