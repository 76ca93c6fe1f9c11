"""GeoPackage."""

from datumgrid.io.layers.formats.geopackage.catalogue import snapshot
from datumgrid.io.layers.formats.geopackage.metadata import stamp, stamps
from datumgrid.io.layers.formats.geopackage.reading import open_dataset, survey
from datumgrid.io.layers.formats.geopackage.writing import rewrite

__all__ = ["open_dataset", "rewrite", "snapshot", "stamp", "stamps", "survey"]
