"""Writing a first config for a deformation model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datumgrid.errors import InputError, counted, list_names
from datumgrid.files import InputFile
from datumgrid.findings import Policy
from datumgrid.fitting.columns import column
from datumgrid.fitting.layout.sizing import choose_spec, without_remote
from datumgrid.fitting.merging import group_positions, nearest_distances_m
from datumgrid.fitting.motion.observed import SAME_SITE_M, station_key
from datumgrid.fitting.witnesses.testimony import findings_of
from datumgrid.geodesy.crs import frame_name
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.helmert import FEWEST_STATIONS, Helmert, HelmertStep
from datumgrid.io.stations.files import described_briefly
from datumgrid.model.deformation import METHOD
from datumgrid.project.init_config import NewConfig, Side, from_folder, new_config_path, section_of, write_template
from datumgrid.project.inputs import Role, matching_files, parts_finder, read_observed
from datumgrid.project.sources import Sources, TimeSettings

_OUTER_NODES = 20_000
_MARGIN_SHARE, _JUMPS_MARGIN_SHARE = 0.1, 0.5  # a jump fades with distance, so it holds far beyond its sites


def write_deformation_config(
    folder: Path,
    crs: str,
    series: Sequence[str],
    events: Path | None,
    velocities: Side | None,
    reading: dict[str, Any],
    hold_out_every: int | None,
    policy: Policy,
) -> NewConfig:
    """Write a config for series or velocities, with earthquakes; or for either series or earthquakes alone.

    `reading` has the options for the series. Only the list of earthquakes takes them where there is nothing else.
    """
    path = new_config_path(folder)
    if series and velocities:
        raise InputError("Give --series or --velocities, and not both: a series gives its own velocities.")
    lists = {
        "series": [str(Path(each, "*")) if Path(each).is_dir() else each for each in series],
        "events": [str(events)] * bool(events),
    }
    general = {key: reading.get(key) for key in ("encoding", "decimal", "dates")}
    sections: dict[str, Any] = {"velocities": section_of(folder, velocities)} if velocities else {}
    for key, own in (each for each in lists.items() if each[1]):
        options = reading if key == "series" or not (series or velocities) else general
        sections[key] = {
            "name": frame_name(crs),
            "crs": crs,
            "files": [from_folder(folder, Path(each)) for each in own],
            **options,
        }
    sources = Sources(**sections, use_sigmas=True)
    paths: dict[Role, list[Path]] = {
        (key, str(number)): matching_files(Path(), pattern, f"--{key}", "this folder")
        for key, own in lists.items()
        for number, pattern in enumerate(own, 1)
    }
    if velocities:
        paths |= {
            ("velocities", key): [each]
            for key, each in (("stations", velocities.stations), ("checkpoints", velocities.checkpoints))
            if each
        }
    files = {role: [InputFile.read(each, parts_finder(sources, role)) for each in own] for role, own in paths.items()}
    observed = read_observed(sources, files, None)[0]
    findings = observed.findings + findings_of(observed.velocities.testimonies if observed.velocities else [])
    policy.enforce(findings)

    places = observed.places
    lat_deg, lon_deg = column(places, "lat_deg"), column(places, "lon_deg")
    distinct = np.unique(group_positions(lat_deg, lon_deg, SAME_SITE_M), return_index=True)[1]
    if len(distinct) < FEWEST_STATIONS:
        raise InputError(
            f"The files have {counted(len(distinct), 'station')}, and a model needs at least {FEWEST_STATIONS}. Add "
            "stations."
        )
    lat_deg, lon_deg = lat_deg[distinct], lon_deg[distinct]
    gap_m, near = float(np.median(nearest_distances_m(lat_deg, lon_deg))), without_remote(lat_deg, lon_deg)
    still = HelmertStep(observed.frame, observed.frame, Helmert((0.0,) * 7))
    margin_share = _MARGIN_SHARE if series or velocities else _JUMPS_MARGIN_SHARE
    spec = choose_spec(lat_deg[near], lon_deg[near], gap_m, still, _OUTER_NODES, margin_share)[0]
    remote = places["name"][~spec.contains(column(places, "lat_deg"), column(places, "lon_deg"))].unique()
    names = {station_key(name): name for name in reversed(places["name"].tolist())}
    held = [names[key] for key in sorted(names)][hold_out_every - 1 :: hold_out_every] if hold_out_every else []
    if hold_out_every and not held:
        raise InputError(f"--hold-out {hold_out_every} sets aside none of {counted(len(names), 'station')}.")
    sources = sources.model_copy(update={"time": TimeSettings(moves_heights=observed.has_heights)})
    reason = "where a component is smooth: the build gives each its own sub-grids"
    write_template(
        path,
        sources=sources,
        spec=spec,
        subgrids=(),
        reason=reason,
        preferred=METHOD,
        accept=policy.accepted_names,
        few=None,
        held=held,
        has_sigmas=True,
        compare=[],
    )

    years = [year for each in observed.series for year in each.years[[0, -1]]]
    choices = [
        f"Stations: {len(distinct):,}, typically {gap_m / 1000:,.2f} km from the nearest other.",
        *[
            f"Series:   {sum(len(each.years) for each in observed.series):,} rows, from {format_date(min(years))} to "
            f"{format_date(max(years))}."
            for _ in years[:1]
        ],
        f"Events:   {list_names(observed.earthquakes) or 'none; the build reports steps that look like earthquakes'}.",
        f"Extent:   {spec.bounds_deg.describe()}, which is the stations with a margin"
        + (f", less {len(remote):,} far from the rest: {list_names(remote)}." if len(remote) else "."),
        f"Spacing:  {spec.spacing_arcsec:g} arc-seconds, {reason}.",
        "Heights:  "
        + (
            "they move too. Set time.moves_heights = false to hold them still."
            if observed.has_heights
            else "they stay still."
        ),
        *["Motion:   jumps alone. Give --velocities or --series for the steady motion too."]
        * (not (series or velocities)),
        *[f"Held out: {counted(len(held), 'station')}, as check points. The config lists their names."] * bool(held),
    ]
    return NewConfig(path, described_briefly(observed.readings), choices, findings)
