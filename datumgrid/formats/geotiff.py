"""The total shift as a GeoTIFF in PROJ's profile for geodetic grids."""

from pathlib import Path

import rasterio
from rasterio.transform import Affine

from datumgrid.formats.product import Product
from datumgrid.geodesy.frames import Frame


def write(path: Path, product: Product) -> None:
    total, lattice = product.total, product.total.lattice
    bands = [
        ("latitude_offset", "arc-second", total.shift_arcsec[0]),
        ("longitude_offset", "arc-second", total.shift_arcsec[1]),
    ]
    if total.accuracy_m is not None:
        bands += [
            (f"{name}_accuracy", "metre", values) for (name, _, _), values in zip(bands, total.accuracy_m, strict=True)
        ]
    west_deg, _, _, north_deg = lattice.bounds_deg
    step_deg = lattice.spacing_arcsec / 3600
    source_code, target_code = _epsg_code(product.step.source), _epsg_code(product.step.target)
    profile = {
        "driver": "GTiff",
        "width": lattice.columns,
        "height": lattice.rows,
        "count": len(bands),
        "dtype": "float32",
        "crs": f"EPSG:{source_code}" if source_code else product.step.source.geographic.to_wkt(),
        # GDAL wants the corner of the cell even for a point raster, and takes the half cell off again itself.
        "transform": Affine(step_deg, 0, west_deg - step_deg / 2, 0, -step_deg, north_deg + step_deg / 2),
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
        "interleave": "band",
        # One block a band: PROJ keeps only a few unpacked, and with more, scattered points take a hundred times longer.
        "blockysize": lattice.rows,
    }
    tags = {"AREA_OR_POINT": "Point", "TYPE": "HORIZONTAL_OFFSET", "TIFFTAG_IMAGEDESCRIPTION": product.title}
    tags |= (
        {"target_crs_epsg_code": str(target_code)}
        if target_code
        else {"target_crs_wkt": product.step.target.geographic.to_wkt()}
    )
    if product.licence or product.credit:
        tags["TIFFTAG_COPYRIGHT"] = f"{product.credit} {product.licence}".strip()
    # Built in memory, because GDAL only logs a failed write to disk.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.update_tags(**tags)
            raster.update_tags(2, positive_value="east")
            for number, (name, unit, _) in enumerate(bands, 1):
                raster.set_band_description(number, name)
                raster.set_band_unit(number, unit)
            for number, (_, _, values) in enumerate(bands, 1):
                raster.write(values[::-1], number)
        path.write_bytes(memory.read())


def _epsg_code(frame: Frame) -> int | None:
    """Only an exact match: a likeness would name a datum that the user did not."""
    return frame.geographic.to_epsg(min_confidence=100)
