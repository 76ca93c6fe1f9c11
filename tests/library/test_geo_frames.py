"""`transform_frame` on a GeoDataFrame."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from datumgrid import InputError, RefusalError, Transformer
from tests.layers.support import FAR, PARCELS, UTM, expected
from tests.support import apart_m

pytestmark = pytest.mark.slow

MIXED = [
    *PARCELS,
    "LINESTRING Z (667200 1536900 5,667300 1536950 6)",
    "GEOMETRYCOLLECTION (POINT (667200 1536900),MULTIPOINT ((667201 1536900)))",
    "POINT M (667200 1536900 42)",
    "POINT EMPTY",
    None,
]


def layer(geometries, crs="EPSG:32647", **columns):
    frame = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries.from_wkt(geometries), crs=crs)
    return frame.set_axis([f"deed {number // 2}" for number in range(len(frame))])


@pytest.fixture
def transformer(coarse):
    return Transformer.from_release(coarse)


def test_any_geometry_moves_and_all_else_stays(coarse, transformer):
    frame = layer(MIXED, owner=pd.Categorical(list("abcdabcd")), status=range(8), easting=667200.0).rename_geometry(
        "geom"
    )
    before = frame.copy()
    moved = transformer.transform_frame(frame)
    assert frame.equals(before) and isinstance(moved, gpd.GeoDataFrame) and moved.geometry.name == "geom"
    assert moved.get_coordinates().to_numpy() == pytest.approx(
        expected(coarse, frame.get_coordinates().to_numpy()), abs=1e-6
    )
    assert moved.geom_type.equals(frame.geom_type) and moved["owner"].equals(frame["owner"])
    assert shapely.get_m(moved.geometry.iloc[5]) == 42 and moved.geometry.iloc[3].coords[1][2] == 6
    assert list(moved["status"][:6]) == ["ok"] * 6 and moved["status"][6:].isna().all()
    assert (
        list(moved["input_status"]) == list(range(8)) and "easting" not in moved and moved["sigma_east_m"].iloc[0] > 0
    )
    assert (moved.crs.geodetic_crs.name, moved.crs.coordinate_operation.name) == ("ITRF2008", "UTM zone 47N")

    with pytest.raises(RefusalError, match="already"):
        transformer.transform_frame(moved)
    back = transformer.transform_frame(moved, inverse=True)
    assert back.get_coordinates().to_numpy() == pytest.approx(frame.get_coordinates().to_numpy(), abs=1e-5)


def test_its_crs_is_heeded(transformer):
    in_utm = transformer.transform_frame(layer(PARCELS), out_projection="EPSG:4326").get_coordinates()
    in_degrees = transformer.transform_frame(layer(PARCELS).to_crs(4326)).get_coordinates()
    assert apart_m(in_utm["y"], in_utm["x"], in_degrees["y"], in_degrees["x"]).max() < 2e-4
    with pytest.raises(RefusalError, match="Indian 1975"):
        transformer.transform_frame(layer(PARCELS, "EPSG:24047"))
    with pytest.raises(InputError, match="no CRS"):
        transformer.transform_frame(layer(PARCELS, None))
    with pytest.raises(InputError, match="zone 48N"):
        transformer.transform_frame(layer(PARCELS), projection="EPSG:32648")
    assert transformer.transform_frame(layer(PARCELS, None), projection="EPSG:32647").crs.is_projected
    assert len(transformer.transform_frame(layer([]))) == 0


def test_a_geometry_off_the_grid_keeps_its_row_and_no_coordinates(transformer):
    with pytest.warns(UserWarning, match="outside the grid"):
        moved = transformer.transform_frame(layer([PARCELS[0], FAR]))
    assert list(moved["status"]) == ["ok", "outside"] and list(moved.geometry.isna()) == [False, True]


def test_heights_a_second_geometry_and_each_features_epoch(coarse):
    frame = layer(["POINT Z (667200 1536900 5)"] * 2, epoch=[2010.0, 2012.5])
    frame["label"] = frame.geometry.to_crs(4326)
    transformer = Transformer.from_frames("ITRF2020@column", "ITRF2005@2008.87", coarse)
    moved = transformer.transform_frame(frame, ellipsoidal_z=True)
    lon, lat = UTM([667200] * 2, [1536900] * 2, inverse=True)
    ours = transformer.transform(lat, lon, 5, epoch=[2010.0, 2012.5])
    assert np.stack([moved.geometry.x, moved.geometry.y]) == pytest.approx(
        np.stack(UTM(ours.longitude, ours.latitude)), abs=1e-5
    )
    assert list(moved.geometry.z) == pytest.approx(list(ours.height), abs=1e-6)
    assert apart_m(moved["label"].y, moved["label"].x, ours.latitude, ours.longitude).max() < 2e-4


@pytest.mark.parametrize(
    ("x", "y", "crs", "place"), [("lon", "lat", 4326, (100.5, 13.75)), ("E", "N", 32647, (667200, 1536900))]
)
def test_points_with_their_coordinates_in_columns_get_both_moved(transformer, x, y, crs, place):
    moved = transformer.transform_frame(layer(["POINT ({} {})".format(*place)], crs, **{x: [place[0]], y: [place[1]]}))
    columns = ["longitude", "latitude"] if crs == 4326 else ["easting", "northing"]
    assert moved[columns].to_numpy() == pytest.approx(moved.get_coordinates().to_numpy(), abs=1e-9)
    assert moved.geometry.x.iloc[0] != place[0] and moved.crs.geodetic_crs.name == "ITRF2008"
