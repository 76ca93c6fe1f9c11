"""Published models and geoids, made up: each is a smooth surface whose true value is known."""

import hashlib
import json
import struct

import numpy as np
import pyproj
import rasterio

WEST, SOUTH, STEP, NODES = 100.0, 13.0, 0.25, 9
LON, LAT = np.meshgrid(WEST + STEP * np.arange(NODES), SOUTH + STEP * np.arange(NODES))
TO_WGS_84 = {"TYPE": "HORIZONTAL_OFFSET", "target_crs_epsg_code": "4326"}


def shifts_arcsec(lat=LAT, lon=LON):
    return 7 + 0.3 * np.sin(3 * lat) * np.cos(2 * lon), -12 + 0.4 * np.cos(2 * lat + 3 * lon)


def undulation_m(lat=LAT, lon=LON):
    """A plane, so that bilinear reading is exact."""
    return -30 + 2 * (lat - SOUTH) - 1.5 * (lon - WEST)


def geotiff(path, bands, unit, crs="EPSG:4240", nodata=None, corner=(WEST, SOUTH), step=STEP, append=False, **tags):
    """`bands` holds values by name, with rows from south to north."""
    rows, columns = next(iter(bands.values())).shape
    grid = rasterio.Affine(step, 0, corner[0] - step / 2, 0, -step, corner[1] + step * (rows - 0.5))
    profile = {"width": columns, "height": rows, "count": len(bands), "dtype": "float32", "nodata": nodata}
    more = {"APPEND_SUBDATASET": "YES"} if append else {}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=grid, compress="deflate", **profile, **more) as raster:
        raster.update_tags(AREA_OR_POINT="Point", **tags)
        for number, name in enumerate(bands, 1):
            raster.set_band_description(number, name)
            raster.set_band_unit(number, "metre" if "height" in name else unit)
        for number, values in enumerate(bands.values(), 1):
            raster.write(values[::-1].astype("float32"), number)
    return path


def shift_grid(path, shifts=None, unit="arc-second", **options):
    bands = dict(zip(("latitude_offset", "longitude_offset"), shifts or shifts_arcsec(), strict=True))
    return geotiff(path, bands, unit, **TO_WGS_84 | options)


def geoid_grid(path, values=None, unit="metre", crs="EPSG:4979", **options):
    tags = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"} | options
    return geotiff(path, {"geoid_undulation": undulation_m() if values is None else values}, unit, crs, **tags)


def gtx(path, west=WEST):
    path.write_bytes(
        struct.pack(">4d2i", SOUTH, west, STEP, STEP, NODES, NODES) + undulation_m().astype(">f4").tobytes()
    )
    return path


def ntv2(path, order="<", labels=("IND75", "WGS84"), unit="SECONDS"):
    def record(key, value):
        form = {int: "i4x", float: "d", bytes: "8s"}[type(value)]
        return struct.pack(f"{order}8s{form}", key.ljust(8).encode(), value)

    def text(value):
        return value.ljust(8).encode()

    span = STEP * (NODES - 1)
    header = {"NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": 1, "GS_TYPE": text(unit), "VERSION": text("NTv2.0")}
    header |= {"SYSTEM_F": text(labels[0]), "SYSTEM_T": text(labels[1])}
    header |= {"MAJOR_F": 6377276.345, "MINOR_F": 6356075.413, "MAJOR_T": 6378137.0, "MINOR_T": 6356752.314}
    header |= {"SUB_NAME": text("ALL"), "PARENT": text("NONE"), "CREATED": text(""), "UPDATED": text("")}
    edges = {"S_LAT": SOUTH, "N_LAT": SOUTH + span, "E_LONG": -WEST - span, "W_LONG": -WEST}
    header |= {key: 3600 * value for key, value in (edges | {"LAT_INC": STEP, "LONG_INC": STEP}).items()}
    north, east = shifts_arcsec()
    nodes = np.stack([north, -east, 0 * north, 0 * north], axis=-1)[:, ::-1].astype(f"{order}f4")
    records = (record(*each) for each in (header | {"GS_COUNT": NODES**2}).items())
    path.write_bytes(b"".join(records) + nodes.tobytes() + record("END", 0))
    return path


def triangulation(path, **changes):
    """From Indian 1975 / UTM zone 47N to WGS 84 / UTM zone 47N."""
    corners = [(600e3, 1430e3), (850e3, 1430e3), (850e3, 1670e3), (600e3, 1670e3)]
    content = {
        "file_type": "triangulation_file",
        "format_version": "1.1",
        "input_crs": "EPSG:24047",
        "output_crs": "EPSG:32647",
        "transformed_components": ["horizontal"],
        "vertices_columns": ["source_x", "source_y", "target_x", "target_y"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
        "vertices": [[x, y, x - 333 + number, y + 304 - number] for number, (x, y) in enumerate(corners)],
        "triangles": [[0, 1, 2], [0, 2, 3]],
    }
    path.write_text(json.dumps(content | changes))
    return path


def deformation_model(folder, source="EPSG:4326", target="EPSG:7912"):
    """The ground moves 30 mm east, 10 mm south and 2 mm up in a year, from 2010."""
    (folder / "grids").mkdir(parents=True)
    rates = {
        name: np.full(LAT.shape, m)
        for name, m in (("east_offset", 0.03), ("north_offset", -0.01), ("vertical_offset", 0.002))
    }
    grid = geotiff(folder / "grids" / "rates.tif", rates, "metre", "EPSG:4326", TYPE="DEFORMATION_MODEL")
    extent = {"type": "bbox", "parameters": {"bbox": [100, 13, 102, 15]}}
    spatial = {"type": "GeoTIFF", "interpolation_method": "bilinear", "filename": "grids/rates.tif"}
    component = {
        "displacement_type": "3d",
        "uncertainty_type": "none",
        "extent": extent,
        "spatial_model": spatial | {"md5_checksum": hashlib.md5(grid.read_bytes()).hexdigest()},
        "time_function": {"type": "velocity", "parameters": {"reference_epoch": "2010-01-01T00:00:00Z"}},
    }
    content = {
        "file_type": "deformation_model_master_file",
        "format_version": "1.0",
        **{"source_crs": source, "definition_crs": source, "target_crs": target},
        **{"horizontal_offset_unit": "metre", "vertical_offset_unit": "metre", "horizontal_offset_method": "addition"},
        "extent": extent,
        "time_extent": {"first": "2000-01-01T00:00:00Z", "last": "2040-01-01T00:00:00Z"},
        "components": [component],
    }
    (folder / "model.json").write_text(json.dumps(content))
    return folder / "model.json"


def by_proj(definition, *coordinates, **options):
    return pyproj.Transformer.from_pipeline(definition).transform(*coordinates, **options)
