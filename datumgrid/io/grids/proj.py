"""The recommended method for PROJ: as a pipeline that gives its whole result, and as a CRS bound to its grid.

Paths count from the release's folder.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.cores import on_threads
from datumgrid.files import write_text
from datumgrid.geodesy.datums import WGS_84_KEY, datum_key
from datumgrid.geodesy.frames import Frame, offset_arcsec
from datumgrid.geodesy.helmert import in_degrees
from datumgrid.io.grids import geotiff, grid_file
from datumgrid.io.grids.product import Product
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids

PIPELINE, BOUND_CRS = "proj/pipeline.txt", "proj/source_crs.wkt"
HORIZONTAL_GRID, VERTICAL_GRID = "proj/horizontal.tif", "proj/vertical.tif"
_AXES = "coordinate_system"
_PARTS = "type", "name", "datum", _AXES


def write(folder: Path, ours: HelmertGrid, product: Product) -> None:
    """Write the PROJ pipeline with its grids, and the bound CRS."""
    (folder / PIPELINE).parent.mkdir(exist_ok=True)
    steps = [*_write_grids(folder, ours, product), *ours.step.exact_steps]
    if not ours.moves_heights:  # the point is taken to lie on the source ellipsoid, and its height is handed back
        lat_deg, lon_deg = ours.coverage.extent.sample_cells()
        lift_m = ours.step.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))[2].mean()
        on_source = "+proj=set +v_3=0 +omit_inv"
        on_target = f"+proj=set +v_3={lift_m:.3f} +omit_fwd"
        steps = ["+proj=push +v_3", on_source, *steps, on_target, "+proj=pop +v_3"]
    write_text(folder / PIPELINE, in_degrees(steps) + "\n")
    write_text(folder / BOUND_CRS, _bound_crs(ours, product.title).to_wkt(pretty=True) + "\n")


def _write_grids(folder: Path, ours: HelmertGrid, product: Product) -> list[str]:
    """Write the pipeline's grids.

    PROJ reads a grid where the point is at that step, so the residuals are carried back to before the Helmert step.
    """
    grids = ours.coverage.grids
    step = ours.step
    residuals = ours.on_grid()
    carried = np.empty((3, grids.size), np.float32)

    def carry_back(nodes: slice) -> None:
        given = grids.nodes(nodes)
        own = {name: values[nodes] for name, values in residuals.items()}
        lat_deg, lon_deg, height_m = step.forward(*given, np.zeros(len(given[0])))
        lat_deg, lon_deg, height_m = step.inverse(
            lat_deg + own["dlat"] / 3600, lon_deg + own["dlon"] / 3600, height_m + own.get("dheight", 0)
        )
        carried[:, nodes] = *offset_arcsec(*given, lat_deg, lon_deg), height_m

    on_threads(carry_back, grids.chunks())
    grids.stitch(*carried)
    description = f"{product.title}: the residual, for {PIPELINE} alone"
    write = partial(write_offsets, grids=grids, frame=step.source, title=description, credit=product.labels.copyright)
    write(folder / HORIZONTAL_GRID, carried[:2])
    steps = [f"+proj=hgridshift +grids=./{HORIZONTAL_GRID}"]
    if ours.moves_heights and np.abs(carried[2]).max() > 1e-5:
        write(folder / VERTICAL_GRID, carried[2:])
        steps.insert(0, f"+proj=vgridshift +grids=./{VERTICAL_GRID} +multiplier=1")
    return steps


def write_offsets(path: Path, offsets: Floats, grids: NestedGrids, frame: Frame, title: str, credit: str) -> None:
    """Write a grid for one step of a pipeline: two rows of arc-seconds north and east, or one of metres up."""
    if len(offsets) == 2:
        kind = "HORIZONTAL_OFFSET"
        bands = geotiff.offset_bands(offsets)
    else:
        kind = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
        bands = [("vertical_offset", "metre", offsets[0])]
    geotiff.write_bands(path, grids, frame, bands, {"TIFFTAG_IMAGEDESCRIPTION": title, "TYPE": kind}, credit)


def state_accuracy(folder: Path, accuracy: str) -> None:
    """Put the accuracy into the bound CRS. WKT gives such a transformation no field for it, so it is the remark."""
    path = folder / BOUND_CRS
    definition = pyproj.CRS(path.read_text(encoding="utf-8")).to_json_dict()
    definition["transformation"]["remarks"] = f"Accuracy: {accuracy}"
    write_text(path, pyproj.CRS(definition).to_wkt(pretty=True) + "\n")


def _bound_crs(ours: HelmertGrid, title: str) -> pyproj.CRS:
    """Return the source CRS bound to the grid. Its ID is removed, or software would look it up and forget the grid."""
    source, target = ours.step.source, ours.step.target
    definition = {key: value for key, value in source.geographic.to_json_dict().items() if key in _PARTS}
    if not _has_own_datum(source, target):
        assert source.geographic.ellipsoid is not None
        name = f"{source.label}, before {ours.method}"
        datum = {
            "type": "GeodeticReferenceFrame",
            "name": name,
            "ellipsoid": source.geographic.ellipsoid.to_json_dict(),
        }
        definition = {"type": "GeographicCRS", "name": name, "datum": datum} | {_AXES: definition[_AXES]}
    grid = {
        "name": "Latitude and longitude difference file",
        "value": f"./{grid_file('geotiff', ours.method)}",
        "id": {"authority": "EPSG", "code": 8656},
    }
    method = {"name": "NTv2", "id": {"authority": "EPSG", "code": 9615}}
    return pyproj.CRS(
        {
            "type": "BoundCRS",
            "source_crs": definition,
            "target_crs": target.geographic.to_json_dict(),
            "transformation": {"name": title, "method": method, "parameters": [grid]},
        }
    )


def _has_own_datum(source: Frame, target: Frame) -> bool:
    """Return whether PROJ tells the two datums apart. It skips the grid between two that it takes for one."""
    vague = "", WGS_84_KEY, datum_key(target.geographic)
    return datum_key(source.geographic) not in vague and "datum" in source.geographic.to_json_dict()
