"""GeoTIFFs in PROJ's profile for geodetic grids. That of each method holds its total shift."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.formats.product import Product
from datumgrid.geodesy.frames import Frame
from datumgrid.model.grid_spec import GridSpec

Band = tuple[str, str, Floats]  # its name, its unit and its values


def write(path: Path, product: Product) -> None:
    """Write the total shift as a GeoTIFF grid for PROJ."""
    total, step = product.total, product.step
    bands = offset_bands(total.shift_arcsec)
    if total.accuracy_m is not None:
        bands += [
            (f"{name}_accuracy", "metre", values) for (name, _, _), values in zip(bands, total.accuracy_m, strict=True)
        ]
    tags = {"TYPE": "HORIZONTAL_OFFSET", "TIFFTAG_IMAGEDESCRIPTION": product.title} | target_tag(step.target)
    write_bands(path, total.spec, step.source, bands, tags, product)


def offset_bands(shift_arcsec: Sequence[Floats] | Floats) -> list[Band]:
    """Return the latitude and longitude offset bands, named as PROJ expects."""
    return [("latitude_offset", "arc-second", shift_arcsec[0]), ("longitude_offset", "arc-second", shift_arcsec[1])]


def target_tag(frame: Frame) -> dict[str, str]:
    code = _epsg_code(frame)
    return {"target_crs_epsg_code": str(code)} if code else {"target_crs_wkt": frame.geographic.to_wkt()}


def write_bands(
    path: Path, spec: GridSpec, frame: Frame, bands: list[Band], tags: dict[str, str], product: Product
) -> None:
    """Write named bands, each with its unit, to a GeoTIFF file."""
    import rasterio  # slow to import, and only a build needs it

    west_deg, _, _, north_deg = spec.bounds_deg
    step_deg, code = spec.spacing_arcsec / 3600, _epsg_code(frame)
    profile = {
        "driver": "GTiff",
        "width": spec.columns,
        "height": spec.rows,
        "count": len(bands),
        "dtype": "float32",
        "crs": f"EPSG:{code}" if code else frame.geographic.to_wkt(),
        # GDAL wants the corner of the cell even for a point raster, and takes the half cell off again itself.
        "transform": rasterio.Affine(step_deg, 0, west_deg - step_deg / 2, 0, -step_deg, north_deg + step_deg / 2),
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
        "interleave": "band",
        # One block a band: PROJ keeps only a few unpacked, and with more, scattered points take a hundred times longer.
        "blockysize": spec.rows,
    }
    tags = {"AREA_OR_POINT": "Point"} | tags
    if product.licence or product.credit:
        tags["TIFFTAG_COPYRIGHT"] = f"{product.credit} {product.licence}".strip()
    # Built in memory, because GDAL only logs a failed write to disk.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.update_tags(**tags)
            for number, (name, unit, _) in enumerate(bands, 1):
                if name == "longitude_offset":
                    raster.update_tags(number, positive_value="east")
                raster.set_band_description(number, name)
                raster.set_band_unit(number, unit)
            for number, (_, _, values) in enumerate(bands, 1):
                raster.write(values[::-1], number)
        path.write_bytes(memory.read())


def read_bands(path: Path) -> Floats:
    import rasterio

    with rasterio.MemoryFile(path.read_bytes()) as memory, memory.open() as raster:
        return np.asarray(raster.read()[:, ::-1])


def _epsg_code(frame: Frame) -> int | None:
    """Return the EPSG code of an exact match only. A near match would name a datum that the user did not."""
    return frame.geographic.to_epsg(min_confidence=100)
