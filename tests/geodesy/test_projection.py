"""Projections, against pyproj."""

import numpy as np
import pyproj
import pytest

from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection


def test_a_projection_brings_no_datum_shift():
    """EPSG:24047 is UTM 47 on Indian 1975, which is hundreds of metres from these frames."""
    point = np.array([13.75]), np.array([100.5])
    for frame, ellipsoid in ((Frame("", "EPSG:8998"), "GRS80"), (Frame("", "EPSG:4267"), "clrk66")):
        expected = pyproj.Proj(proj="utm", zone=47, ellps=ellipsoid)(100.5, 13.75)
        for code in ("EPSG:24047", "EPSG:32647", "+proj=utm +zone=47 +ellps=evrst30 +towgs84=210,814,289"):
            assert Projection.named(code).project(frame, *point)[:, 0] == pytest.approx(expected, abs=1e-6)
