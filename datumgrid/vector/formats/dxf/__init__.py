"""DXF drawings."""

from datumgrid.vector.formats.dxf.comment import stamp, stamps
from datumgrid.vector.formats.dxf.writing import rewrite

__all__ = ["rewrite", "stamp", "stamps"]
