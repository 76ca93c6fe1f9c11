"""From a command's options to a pipeline, and to the options of the readers."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from datumgrid.errors import InputError
from datumgrid.findings import Kind, Policy
from datumgrid.geodesy.area import Area
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.points.options import ReadOptions
from datumgrid.release.layout import DEFAULT_OUT
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.routes.geoids import Geoids, load_geoid
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_blocks import TableOptions

_BOTH_ENDS = "A route needs both ends, as in --from ITRF2005@2008.87 --to ITRF2014@2021.93."


def is_route(given: dict[str, Any]) -> bool:
    """Return whether the user has named the frames."""
    if (given["start"] is None) != (given["goal"] is None):
        raise InputError(_BOTH_ENDS)
    return given["start"] is not None


def policy_of(given: dict[str, Any]) -> Policy:
    names = [*given["accept"], Kind.UNMOVED.label] if given.get("allow_unmoved") else given["accept"]
    return Policy.of(names, given["strict"])


def pipeline_of(given: dict[str, Any]) -> Pipeline:
    releases, models = given["releases"], given["models"]
    if is_route(given):  # a change of frame alone needs no release
        pipeline = Pipeline.between(given["start"], given["goal"], releases or None, given["method"], models)
    elif len(releases + models) > 1:
        raise InputError(f"Several models and releases make a route. {_BOTH_ENDS}")
    elif models and given["method"]:
        raise InputError("--method is for a release, and a published model has only its own. Leave it out.")
    elif models:
        pipeline = Pipeline.by_model(models[0])
    elif not releases and (given.get("geoid") or given.get("out_geoid")) and not Path(DEFAULT_OUT).exists():
        raise InputError(
            f"There is no release in {DEFAULT_OUT} to move the points with. To convert their heights alone, name their "
            "frame twice, as in --from ITRF2014 --to ITRF2014."
        )
    else:
        pipeline = Pipeline.by_release(releases[0] if releases else Path(DEFAULT_OUT), given["method"])
    policy = policy_of(given)
    policy.enforce(pipeline.findings)
    geoids = Geoids(
        given=load_geoid(given["geoid"]) if given.get("geoid") else None,
        wanted=load_geoid(given["out_geoid"]) if given.get("out_geoid") else None,
    )
    return replace(pipeline.reversed_if(given["inverse"]), geoids=geoids, policy=policy)


def fixed_route_of(given: dict[str, Any], edges_deg: tuple[float, float, float, float] | None) -> FixedRoute:
    return FixedRoute(pipeline_of(given).without_paths(), Area(*edges_deg) if edges_deg else None)


def read_options(given: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**_fields_of(ReadOptions, given | {"has_geoid": bool(given.get("geoid"))}))


def table_options(given: dict[str, Any]) -> TableOptions:
    return TableOptions(read_options(given), given["projection"], given["out_projection"], given["angles"] == "dms")


def layer_options(given: dict[str, Any]) -> LayerOptions:
    return LayerOptions(**_fields_of(LayerOptions, given))


def _fields_of(options_class: type, given: dict[str, Any]) -> dict[str, Any]:
    return {each.name: given[each.name] for each in fields(options_class)}
