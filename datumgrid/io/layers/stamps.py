"""Putting the record of its frame into a layer's file, and finding it there again.

A format's module does both where the format has a place for it. Any other gets a side file.
"""

from pathlib import Path

from datumgrid.geodesy.frame_record import FrameRecord
from datumgrid.io.layer_formats import LayerFormat
from datumgrid.io.layers.formats import module_of
from datumgrid.io.layers.rewriting import Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.stamp_text import stamp_beside, stamps_beside


def stamp(path: Path, layer_format: LayerFormat, run: Rewriting) -> None:
    """Record the run's frame, epoch and releases with a file that it has written."""
    getattr(module_of(layer_format), "stamp", stamp_beside)(path, run)


def stamps_of(path: Path, layer_format: LayerFormat, run: Run) -> list[str]:
    """Return the records that earlier runs have left with a file."""
    texts = getattr(module_of(layer_format), "stamps", stamps_beside)(path, run)
    return [text for text in dict.fromkeys(texts) if FrameRecord.parse(text)]
