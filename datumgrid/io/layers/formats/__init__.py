"""A module for each format of layer. A new format is one module here and one line in `datumgrid.io.layer_formats`.

| function | does |
| --- | --- |
| `open_dataset(path, run, is_copied)` | Returns it as a `Dataset`. `is_copied` is for checking a `rewrite`. |
| `rewrite(source, destination, run)` | Copies the file, changes only its coordinates and CRS, and returns its layers. |
| `survey(path, run)` | Before a change of format: counts what cannot be moved, and returns what GDAL would miss. |
| `snapshot(path, run)` | Optional. Returns a copy to read in the file's place, where reading would disturb it. |
| `stamp(path, run)`, `stamps(path, run)` | Optional. Put the run's record into the file, and return those in it. |
"""

from importlib import import_module
from types import ModuleType

from datumgrid.io.layer_formats import LayerFormat


def module_of(layer_format: LayerFormat) -> ModuleType:
    return import_module(f"datumgrid.io.layers.formats.{layer_format.module}")
