"""DXF drawings."""

from datumgrid.vector.formats.dxf.writing import rewrite

__all__ = ["rewrite"]
