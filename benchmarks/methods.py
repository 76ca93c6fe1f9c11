"""Our interpolation and transformation beside the peers', on the Thai nodes and one thread."""

import shutil
import subprocess
import warnings

import numpy as np
import pyproj
import rasterio
import startinpy
from pykrige.ok import OrdinaryKriging
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from benchmarks.measure import measure
from datumgrid import Transformer
from datumgrid.evaluate.kriging_check import pykrige_model
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.neighbours import search_grids

MM_PER_ARCSEC = 31_000


def grids(plan, prefix):
    neighbourhoods = search_grids(plan.sites, plan.grids, 12) if prefix in ("idw", "kriging") else None
    models = [
        method.fit(plan.sites.horizontal, plan.tuning) for name, method in METHODS.items() if name.startswith(prefix)
    ]
    return [list(model.on_grid(plan.grids, neighbourhoods).values()) for model in models]


def agreement(ours, theirs):
    gap_mm = np.abs(np.ravel(ours) - np.ravel(theirs)).max() * MM_PER_ARCSEC
    assert gap_mm < 0.1, f"the values differ by {gap_mm} mm"
    return f"{gap_mm:.0e} mm"


def kriging(plan):
    sites, nodes = plan.sites, plan.sites.plane(*plan.grids.outer.nodes())
    variograms = METHODS["kriging_spherical"].fit(sites.horizontal, plan.tuning).variograms

    def pykrige():
        return [
            OrdinaryKriging(*sites.xy.T, values, **pykrige_model(variogram)).execute(
                "points", *nodes.T, backend="C", n_closest_points=12
            )[0]
            for values, variogram in zip(sites.horizontal.rows, variograms, strict=True)
        ]

    ours, peer = measure(lambda: grids(plan, "kriging")), measure(pykrige, repeats=2, scale=5)
    yield "five kriging grids", "PyKrige, C backend", ours, peer, 1 / 10, agreement(ours.result[0], peer.result)


def idw(plan, folder):
    sites, nodes = plan.sites, plan.sites.plane(*plan.grids.outer.nodes())

    def with_scipy():
        distances, nearest = KDTree(sites.xy).query(nodes, 12)
        values, inverse = sites.horizontal.rows[:, nearest], 1 / distances
        weights = inverse, inverse * inverse, inverse * inverse * inverse
        return [np.einsum("cnk,nk->cn", values, each) / each.sum(axis=1) for each in weights]

    ours, peers = measure(lambda: grids(plan, "idw")), {"SciPy k-d tree": measure(with_scipy)}
    if shutil.which("gdal_grid"):
        peers["gdal_grid invdistnn"] = measure(lambda: _gdal_grid(plan, folder), repeats=1, scale=6)
        agreement(ours.result[1][0], peers["gdal_grid invdistnn"].result)
    name = min(peers, key=lambda name: peers[name].seconds)
    slower = "".join(f" ({other}: {peers[other].seconds:.0f} s)" for other in peers if other != name)
    yield (
        "three IDW grids",
        name + slower,
        ours,
        peers[name],
        1 / 3,
        agreement(ours.result, peers["SciPy k-d tree"].result),
    )


def _gdal_grid(plan, folder):
    """One of the six bands, with the smallest radius that gives every node its 12 stations."""
    sites, spec = plan.sites, plan.grids.outer
    rows = "".join(f'"POINT Z ({x} {y} {z})",0\n' for (x, y), z in zip(sites.xy, sites.horizontal.rows[0], strict=True))
    (folder / "sites.csv").write_text("WKT,id\n" + rows)
    radius = KDTree(sites.xy).query(sites.plane(*spec.sample_cells()), 12)[0].max() + 0.05
    half = spec.spacing_arcsec / 7200
    west, south, east, north = np.array(spec.bounds_deg) + np.array([-half, -half, half, half])
    options = f"-q -a invdistnn:power=2:max_points=12:radius={radius} -txe {west} {east} -tye {south} {north}"
    options += f" -outsize {spec.columns} {spec.rows} --config GDAL_NUM_THREADS 1 sites.csv idw.tif"
    subprocess.run(["gdal_grid", *options.split()], cwd=folder, check=True)
    with rasterio.open(folder / "idw.tif") as raster:
        return raster.read(1)[:: -1 if raster.transform.e < 0 else 1]


def natural_neighbour(plan):
    sites, every = plan.sites, 37
    nodes = sites.plane(*plan.grids.outer.nodes())[::every]

    def with_startinpy():
        results = []
        for values in sites.horizontal.rows:
            triangulation = startinpy.DT()
            triangulation.snap_tolerance = 1e-9
            triangulation.insert(np.column_stack([sites.xy, values]))
            results.append(triangulation.interpolate({"method": "NNI", "precompute": True}, nodes))
        return np.nan_to_num(results)

    ours, peer = measure(lambda: grids(plan, "natural")), measure(with_startinpy, repeats=2, scale=every)
    sampled = np.reshape(ours.result[0], (2, -1))[:, ::every]
    yield "natural neighbour", f"startinpy, 1 node in {every}", ours, peer, 1 / 100, agreement(sampled, peer.result)


def global_methods(plan):
    sites, nodes = plan.sites, plan.sites.plane(*plan.grids.outer.nodes())
    peer = measure(lambda: RBFInterpolator(sites.xy, sites.horizontal.rows.T, kernel="thin_plate_spline")(nodes), 3)

    def collocation_values():
        processes = METHODS["collocation"].fit(sites, plan.tuning).bands
        return [processes[name].values_on(plan.grids) for name in ("dlat", "dlon")]

    for work, function in (
        ("regularized spline", lambda: grids(plan, "spline_regularized")),
        ("tension spline", lambda: grids(plan, "spline_tension")),
        ("collocation's values, with its fit", collocation_values),
    ):
        yield work, "RBFInterpolator, thin plate", measure(function), peer, 1 / 2, "other method"


def million_points(release):
    lat, lon, height = np.random.default_rng(0).uniform((5.1, 97.1, 0), (20.9, 105.9, 2000), (10**6, 3)).T.copy()
    transformer = Transformer.from_release(release)
    warnings.filterwarnings("ignore", ".* points extrapolated")  # many lie far out at sea
    pipeline = pyproj.Transformer.from_pipeline(
        (release / "proj/pipeline.txt").read_text().replace("./", f"{release}/")
    )
    ours, peer = (
        measure(lambda: transformer.transform(lat, lon, height)),
        measure(lambda: pipeline.transform(lon, lat, height)),
    )
    gap = agreement(np.array([ours.result.longitude, ours.result.latitude]) * 3600, np.array(peer.result[:2]) * 3600)
    yield "a million points", "PROJ pipeline", ours, peer, 1 / 4, gap
