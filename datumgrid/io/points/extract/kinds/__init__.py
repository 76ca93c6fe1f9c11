"""The kinds of point file, tried in this order. A new kind is one module and one name here.

A module has `recognises(content)` and `read(content)`. The content decides, never the file's name. One whose files
may be of any size also has `read_blocks(content)`.
"""

from datumgrid.io.points.extract.kinds import (
    bernese,
    delimited,
    f5,
    gage,
    globk,
    gsi,
    isc,
    parquet,
    pbo,
    sinex,
    tenv3,
    unread,
    workbook,
)

FILE_KINDS = (unread, workbook, parquet, f5, pbo, isc, sinex, bernese, gsi, gage, globk, tenv3, delimited)
