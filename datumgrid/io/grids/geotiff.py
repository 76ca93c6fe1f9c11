"""GeoTIFFs in PROJ's profile for geodetic grids. That of each method holds its total shift."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.product import Labels, Product
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.total_shift import TotalShift

Band = tuple[str, str, Floats]  # its name, its unit and its values
_SLACK_DEG = 1e-12
_NO_DATA = -32768.0


def write(path: Path, product: Product) -> None:
    """Write the total shift as a GeoTIFF grid for PROJ."""
    write_shift(path, product.total, product.step.source, product.labels)


def write_shift(path: Path, total: TotalShift, source: Frame, labels: Labels) -> None:
    """Write any shift from the source frame to that of the labels."""
    bands = offset_bands(total.shift_arcsec)
    if total.accuracy_m is not None:
        bands += [
            (f"{name}_accuracy", "metre", values) for (name, _, _), values in zip(bands, total.accuracy_m, strict=True)
        ]
    tags = {"TYPE": "HORIZONTAL_OFFSET", "TIFFTAG_IMAGEDESCRIPTION": labels.title} | target_tag(labels.frame)
    write_bands(path, total.grids, source, bands, tags, labels.copyright)


def offset_bands(shift_arcsec: Sequence[Floats] | Floats) -> list[Band]:
    """Return the latitude and longitude offset bands, named as PROJ expects."""
    return [("latitude_offset", "arc-second", shift_arcsec[0]), ("longitude_offset", "arc-second", shift_arcsec[1])]


def target_tag(frame: Frame) -> dict[str, str]:
    code = _epsg_code(frame)
    return {"target_crs_epsg_code": str(code)} if code else {"target_crs_wkt": frame.geographic.to_wkt()}


def write_bands(
    path: Path, grids: NestedGrids, frame: Frame, bands: list[Band], tags: dict[str, str], credit: str
) -> None:
    """Write named bands, each with its unit, to a GeoTIFF file that has an image for each grid."""
    import rasterio  # slow to import

    code = _epsg_code(frame)
    profile = {
        "driver": "GTiff",
        "count": len(bands),
        "dtype": "float32",
        "crs": rasterio.CRS.from_user_input(f"EPSG:{code}" if code else frame.geographic.to_wkt()),
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
        # PROJ keeps a dozen blocks unpacked, and the last of each grid. Beyond that, scattered points take a hundred
        # times longer. So a block is a whole band, or a whole sub-grid.
        "interleave": "pixel" if grids.is_nested else "band",
    }
    if any(np.isnan(values).any() for _, _, values in bands):
        profile["nodata"] = _NO_DATA
        bands = [(name, unit, np.nan_to_num(values, nan=_NO_DATA)) for name, unit, values in bands]
    tags = {"AREA_OR_POINT": "Point"} | tags | ({"TIFFTAG_COPYRIGHT": credit} if credit else {})
    parts = zip(*(grids.split(values) for _, _, values in bands), strict=True)
    # Built in memory, because GDAL only logs a failed write to disk.
    with rasterio.Env(), rasterio.MemoryFile() as memory:
        for index, (spec, own) in enumerate(zip(grids.specs, parts, strict=True)):
            image = {
                "width": spec.columns,
                "height": spec.rows,
                "blockysize": spec.rows,
                "append_subdataset": index > 0,
            }
            transform = rasterio.Affine(*_transform(grids, index))
            with rasterio.open(memory.name, "w", transform=transform, **profile, **image) as raster:
                raster.update_tags(**tags, **_nesting_tags(grids, index))
                for number, (name, unit, _) in enumerate(bands, 1):
                    if name == "longitude_offset":
                        raster.update_tags(number, positive_value="east")
                    raster.set_band_description(number, name)
                    raster.set_band_unit(number, unit)
                raster.write(np.stack(own)[:, ::-1])
        path.write_bytes(memory.getbuffer())


def _transform(grids: NestedGrids, index: int) -> tuple[float, ...]:
    """Return the affine transform of one grid.

    PROJ ignores a sub-grid that sticks out of its parent by the last bit, so each grid reaches a tenth of a micrometre
    farther than the next finer ones.
    """
    spec = grids.specs[index]
    spacings = {each.spacing_arcsec for each in grids.specs[index:]}
    west_deg, _, _, north_deg = spec.bounds_deg
    slack_deg = _SLACK_DEG * len(spacings) * grids.is_nested
    down, across = (spec.spacing_arcsec / 3600 + 2 * slack_deg / (count - 1) for count in spec.shape)
    # GDAL wants the corner of the cell even for a point raster, and takes the half cell off again itself.
    return across, 0, west_deg - slack_deg - across / 2, 0, -down, north_deg + slack_deg + down / 2


def _nesting_tags(grids: NestedGrids, index: int) -> dict[str, str]:
    parent = grids.parents[index]
    children = grids.parents.count(index)
    tags = {"grid_name": grids.names[index]} if grids.is_nested else {}
    tags |= {} if parent is None else {"parent_grid_name": grids.names[parent]}
    return tags | ({"number_of_nested_grids": str(children)} if children else {})


def read_bands(path: Path) -> Floats:
    """Return a row for each band, with the nodes of every grid."""
    import rasterio

    with rasterio.MemoryFile(path.read_bytes()) as memory, memory.open() as first:
        images = []
        # By number, since rasterio lists the tenth image before the second.
        for number in range(1, 1 + max(len(first.subdatasets), 1)):
            with rasterio.open(f"GTIFF_DIR:{number}:{memory.name}") as raster:
                images.append(raster.read()[:, ::-1].reshape(raster.count, -1))
    return np.hstack(images)


def _epsg_code(frame: Frame) -> int | None:
    """Return the EPSG code of an exact match only. A near match would name a datum that the user did not."""
    return frame.geographic.to_epsg(min_confidence=100)
