"""The grids and the methods that suit some stations. `init` writes them into a config, and `fit` takes them as such."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from datumgrid import progress
from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding
from datumgrid.fitting.anchoring import SAME_SITE_M
from datumgrid.fitting.geoid.layout import choose_grids
from datumgrid.fitting.geoid.marks import fit_marks
from datumgrid.fitting.layout import nesting
from datumgrid.fitting.layout.costs import nodes_for_converter, nodes_that_fit
from datumgrid.fitting.layout.sizing import (
    choose_spec,
    follows_helmert,
    follows_stations,
    without_remote,
    worth_covering,
)
from datumgrid.fitting.merging import distinct_places, nearest_distances_m, sites_of
from datumgrid.fitting.network import Network, fit_network, witness_before_fit
from datumgrid.fitting.settings import MethodSettings, Rules
from datumgrid.fitting.witnesses.testimony import findings_of
from datumgrid.geodesy.helmert import FEWEST_STATIONS, Helmert, HelmertStep
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Tuning
from datumgrid.model.deformation import METHOD
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.measurements import Measurements, StationData
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places
from datumgrid.model.time_functions import Velocity

# Up to this many stations, all the methods are built to be compared. Beyond it, the nodes are spent on a few.
_COMPARED_STATIONS = 3_000
_NATIONAL_STATIONS = 20_000  # beyond these, even IDW would double the time of a build
_MOST_NODES = 1_250_000
_MOST_NODES_OF_FEW = 8_000_000
_OUTER_NODES = 20_000  # of a deformation model
_MOTION_MARGIN_SHARE = 0.1
_JUMPS_MARGIN_SHARE = 0.5  # a jump fades with distance, so it holds far beyond its sites


@dataclass(frozen=True)
class Saving:
    """What sub-grids gain over one uniform grid. A loss is the share that reading a grid adds to the error."""

    uniform: GridSpec
    loss: float
    uniform_loss: float


@dataclass(frozen=True)
class Proposal:
    """Grids and methods, with the facts that they follow from."""

    grids: NestedGrids
    spacing_reason: str
    methods: list[str]  # METHOD is among them, and is preferred
    stations: int
    gap_m: float  # the typical distance from a station to the nearest other
    remote: list[str]  # the stations that the grid leaves out
    findings: list[Finding]
    moves_heights: bool = False
    network: Network | None = None  # the Helmert fit, if the grids follow from it
    saving: Saving | None = None


def propose(data: StationData, rules: Rules) -> Proposal:
    """Return what suits these stations. Whatever the policy refuses of them or of their Helmert fit is refused."""
    of_reading = [*data.stations.findings, *data.checkpoints.findings]
    rules.policy.enforce(of_reading)
    if data.stations.is_deformation:
        proposal = _for_displacements(data.stations)
    elif data.stations.benchmarks:
        proposal = _for_a_geoid(data.fitted, rules)
    else:
        assert data.fitted.steady is not None
        proposal = _for_residuals(fit_network(data.fitted.steady, rules))
    rules.policy.enforce(proposal.findings)
    return replace(proposal, findings=[*of_reading, *proposal.findings])


def converter_nodes(network: Network) -> int:
    """Return how many nodes of a network's residuals fit on a converter page."""
    return nodes_for_converter(6 if network.uses_heights else 4, len(network.kept))


def _for_residuals(network: Network) -> Proposal:
    lat_deg, lon_deg = places(network.kept)
    sites_deg = distinct_places(lat_deg, lon_deg, MethodSettings().merge_distance_m)
    gap_m = float(np.median(nearest_distances_m(*sites_deg)))
    methods = _methods_for(len(sites_deg[0]))
    most_nodes = min(_MOST_NODES if methods == list(METHODS) else _MOST_NODES_OF_FEW, nodes_that_fit())

    is_covered = np.ones(len(lat_deg), bool)
    if isinstance(network.observations.time, Velocity):
        is_covered = worth_covering(lat_deg, lon_deg, gap_m, network.step, most_nodes)
    uniform, reason = choose_spec(lat_deg[is_covered], lon_deg[is_covered], gap_m, network.step, most_nodes)
    remote = network.kept["name"][~uniform.contains(lat_deg, lon_deg)].tolist()

    grids, saving = _nested(network, uniform, gap_m)
    if grids.outer != uniform:
        reason = "where there is no sub-grid" if grids.is_nested else "as a finer grid gains nothing"
    findings = [*findings_of(network.testimonies), *network.findings]
    return Proposal(grids, reason, methods, len(lat_deg), gap_m, remote, findings, network=network, saving=saving)


def _methods_for(sites: int) -> list[str]:
    if sites > _NATIONAL_STATIONS:
        return [METHOD]
    return ["idw_2", METHOD] if sites > _COMPARED_STATIONS else list(METHODS)


def _nested(network: Network, uniform: GridSpec, gap_m: float) -> tuple[NestedGrids, Saving | None]:
    """Return the grids to build in place of a uniform one, and what any sub-grids save."""
    single = NestedGrids.of(uniform)
    sites, _ = sites_of(network, uniform, MethodSettings().merge_distance_m, "isotropic", [])
    sites = sites.horizontal
    if not nesting.is_worth_nesting(uniform, sites, follows_stations(uniform, gap_m)):
        return single, None
    progress.step("Planning sub-grids")
    levels = nesting.ladder(uniform, partial(follows_helmert, network.step))
    with threadpool_limits(1, "blas"):
        losses = nesting.measure_losses(sites, METHODS[METHOD].fit(sites, Tuning()), levels)
    grids = nesting.choose_grids(uniform, levels, losses, converter_nodes(network))
    return grids, Saving(uniform, losses.under(grids), losses.under(single)) if grids.is_nested else None


def _for_displacements(measurements: Measurements) -> Proposal:
    stations = measurements.places
    lat_deg, lon_deg = distinct_places(*places(stations), SAME_SITE_M)
    if len(lat_deg) < FEWEST_STATIONS:
        count = counted(len(lat_deg), "station")
        raise InputError(f"The files have {count}, and a model needs at least {FEWEST_STATIONS}. Add stations.")

    gap_m = float(np.median(nearest_distances_m(lat_deg, lon_deg)))
    is_near = without_remote(lat_deg, lon_deg)
    no_shift = HelmertStep(*measurements.frames, Helmert((0.0,) * 7))
    margin_share = _MOTION_MARGIN_SHARE if measurements.series or measurements.steady else _JUMPS_MARGIN_SHARE
    extent, _ = choose_spec(lat_deg[is_near], lon_deg[is_near], gap_m, no_shift, _OUTER_NODES, margin_share)
    testimonies = witness_before_fit(measurements.steady) if measurements.steady else []
    return Proposal(
        grids=NestedGrids.of(extent),
        spacing_reason="where a component is smooth: the build gives each its own sub-grids",
        methods=[METHOD],
        stations=len(lat_deg),
        gap_m=gap_m,
        remote=stations["name"][~extent.contains(*places(stations))].unique().tolist(),
        findings=findings_of(testimonies),
        moves_heights=measurements.shows_height_changes,
    )


def _for_a_geoid(measurements: Measurements, rules: Rules) -> Proposal:
    lat_deg, lon_deg = places(measurements.places)
    base = measurements.base_geoid
    base_m = None if base is None else base.undulations(lat_deg, lon_deg).values_m
    with threadpool_limits(1, "blas"):
        marks = fit_marks(measurements, base_m, float(lon_deg[0]), rules)
        sites = marks.correction.sites
        gap_m = float(np.median(nearest_distances_m(sites.lat_deg, sites.lon_deg)))
        grids, reason = choose_grids(marks, base, gap_m)
    return Proposal(grids, reason, [METHOD], len(lat_deg), gap_m, [], marks.findings)
