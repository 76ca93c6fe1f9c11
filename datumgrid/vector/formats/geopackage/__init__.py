"""GeoPackage."""

from datumgrid.vector.formats.geopackage.catalogue import snapshot
from datumgrid.vector.formats.geopackage.metadata import stamp, stamps
from datumgrid.vector.formats.geopackage.reading import open_dataset, survey
from datumgrid.vector.formats.geopackage.writing import rewrite

__all__ = ["open_dataset", "rewrite", "snapshot", "stamp", "stamps", "survey"]
