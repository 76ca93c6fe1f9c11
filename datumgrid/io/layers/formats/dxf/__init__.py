"""DXF drawings."""

from datumgrid.io.layers.formats.dxf.comment import stamp, stamps
from datumgrid.io.layers.formats.dxf.writing import rewrite

__all__ = ["rewrite", "stamp", "stamps"]
