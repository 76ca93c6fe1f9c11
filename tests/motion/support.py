"""Building a deformation model from the command line's options, and measuring what it does."""

import numpy as np
from filelock import FileLock

from tests.motion.made_up import Ground, write_weeks
from tests.support import GEOD, build_here, call, latest


def built(home, *options, crs="EPSG:9000", report=False):
    call("init", home / "model", "--crs", crs, *options)
    return build_here(home / "model" / "datumgrid.toml", home / "out", report=report)


def motion_m(lat, lon, moved):
    """Rows east and north."""
    azimuth, _, distance_m = GEOD.inv(lon, lat, moved.longitude, moved.latitude)
    return distance_m * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])


def deformation_release(common_folder):
    """The made-up network's release, built once for all the tests. Every tenth station is a check point."""
    home = common_folder / "deformation"
    with FileLock(common_folder / "deformation.lock"):
        if not home.exists():
            series = write_weeks(Ground().weeks(), home / "weekly.csv")
            events = Ground().write_events(home / "events.csv")
            built(home, "--series", series, "--events", events, "--hold-out", 10, report=True)
    return latest(home / "out")


def unlisted_release(common_folder, weeks=416):
    """A release of the same ground, whose builder listed no earthquake. With 184 weeks, only two follow it."""
    home = common_folder / f"unlisted_{weeks}"
    with FileLock(common_folder / f"unlisted_{weeks}.lock"):
        if not home.exists():
            built(home, "--series", write_weeks(Ground().weeks(12, count=weeks), home / "weekly.csv"))
    return latest(home / "out")
