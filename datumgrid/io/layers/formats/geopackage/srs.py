"""A GeoPackage's table of CRSs, with the coordinate epochs of the extension gpkg_crs_wkt_1_1."""

import sqlite3
from typing import Any

import pyproj

from datumgrid.io.layers.formats.geopackage.catalogue import add_extension, columns_of, has_table, named_rows
from datumgrid.io.layers.layer_crs import CrsLabel, epsg_code, wkt1

_TABLE, _WKT2, _UNDEFINED = "gpkg_spatial_ref_sys", "definition_12_063", "undefined"
_NO_CRS = -1, 0
_FIRST_OWN_SRS_ID = 100_000
_EXTENSION = "http://www.geopackage.org/spec/#extension_crs_wkt"


def labels_in(database: sqlite3.Connection) -> dict[int, CrsLabel]:
    """Return each CRS of the file by its srs_id."""
    return {row["srs_id"]: _label(row) for row in named_rows(database.execute(f"SELECT * FROM {_TABLE}"))}


def _label(row: dict[str, Any]) -> CrsLabel:
    if row["srs_id"] in _NO_CRS:
        return CrsLabel()
    texts = [row[key] for key in (_WKT2, "definition") if (row.get(key) or _UNDEFINED) != _UNDEFINED]
    by_code = [f"EPSG:{row['organization_coordsys_id']}"] if str(row["organization"]).upper() == "EPSG" else []
    epoch = row.get("epoch")
    return CrsLabel(next(iter(by_code + texts), None), epoch if isinstance(epoch, int | float) and epoch else None)


def register(database: sqlite3.Connection, crs: pyproj.CRS, epoch_year: float | None) -> int:
    """Return the srs_id of this CRS at this epoch. It is added to the file if it is not there."""
    known, code, old_form = labels_in(database), epsg_code(crs), wkt1(crs)
    for srs_id, label in known.items():
        if label.crs and label.crs in (f"EPSG:{code}", crs.to_wkt(), old_form) and label.epoch_year == epoch_year:
            return srs_id
    if epoch_year or old_form is None:
        _add_columns(database, [_WKT2, "epoch"] if epoch_year else [_WKT2])
    srs_id = code if code and code not in known else max([*known, _FIRST_OWN_SRS_ID - 1]) + 1
    row = {
        "srs_name": crs.name,
        "srs_id": srs_id,
        "organization": "EPSG" if code else "NONE",
        "organization_coordsys_id": code or srs_id,
        "definition": old_form or _UNDEFINED,
        _WKT2: crs.to_wkt(),
        "epoch": epoch_year,
    }
    row = {name: value for name, value in row.items() if name in columns_of(database, _TABLE)}
    database.execute(f"INSERT INTO {_TABLE} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()])
    return srs_id


def _add_columns(database: sqlite3.Connection, columns: list[str]) -> None:
    missing = [name for name in columns if name not in columns_of(database, _TABLE)]
    if not missing:
        return
    for name in missing:
        kind = "DOUBLE" if name == "epoch" else f"TEXT NOT NULL DEFAULT '{_UNDEFINED}'"
        database.execute(f"ALTER TABLE {_TABLE} ADD COLUMN {name} {kind}")
    if has_table(database, "gpkg_extensions"):
        database.execute("DELETE FROM gpkg_extensions WHERE extension_name GLOB 'gpkg_crs_wkt*'")
    extension = "gpkg_crs_wkt_1_1" if "epoch" in columns else "gpkg_crs_wkt"
    for name in columns:
        add_extension(database, _TABLE, name, extension, _EXTENSION)
