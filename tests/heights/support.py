"""A made-up geoid with benchmarks on it, and a base that is nearly it."""

import numpy as np
import pandas as pd
from filelock import FileLock

from tests import model_files
from tests.motion.support import built
from tests.support import latest

CRS = "EPSG:9000"
ENDS = "--from", CRS, "--to", CRS


def base_m(lat, lon):
    return -30 + 1.5 * (lon - 101) + 0.6 * np.sin(4 * lat) * np.cos(3 * lon)


def true_m(lat, lon):
    return base_m(lat, lon) + 0.85 + 0.1 * (lat - 14) + 0.08 * np.sin(5 * lat + 1) * np.sin(4 * lon)


def write_base(path, change=lambda values: values, corner=(99.5, 12.5)):
    lat, lon = np.mgrid[:91, :91] / 30 + np.array([12.5, 99.5])[:, None, None]
    tags = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", "corner": corner, "step": 1 / 30, "nodata": -32768}
    return model_files.geotiff(path, {"geoid_undulation": change(base_m(lat, lon))}, "metre", "EPSG:4979", **tags)


def marks(count=150, seed=0, noise_m=0.008):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform([13, 100], [15, 102], (count, 2)).T
    levelled = random.uniform(2, 1500, count)
    ellipsoidal = levelled + true_m(lat, lon) + random.normal(0, noise_m, count)
    names = [f"BM{number:03}" for number in range(count)]
    columns = {"name": names, "lat": lat, "lon": lon, "ellipsoidal_height": ellipsoidal, "levelled_height": levelled}
    return pd.DataFrame(columns).round({"lat": 8, "lon": 8, "ellipsoidal_height": 4, "levelled_height": 4})


def build(home, table, *options, report=False):
    home.mkdir(exist_ok=True)
    table.to_csv(home / "marks.csv", index=False)
    return built(home, "--benchmarks", home / "marks.csv", *options, crs=CRS, report=report)


def geoid_release(common_folder):
    """Built once for all the tests. BM007 is 0.4 m out, and every fifth mark is a check point."""
    home = common_folder / "geoid"
    with FileLock(common_folder / "geoid.lock"):
        if not home.exists():
            home.mkdir()
            table = marks()
            table.loc[7, "levelled_height"] += 0.4
            official = write_base(home / "official.tif", lambda values: values + 0.85)
            base = write_base(home / "base.tif")
            build(home, table, "--geoid", base, "--hold-out=5", "--compare", official, report=True)
    return latest(home / "out")
