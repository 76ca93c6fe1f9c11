"""The check: input and output are read back by readers that share none of the writers' parsing, and compared."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from datumgrid.errors import InputError
from datumgrid.findings import Kind
from datumgrid.installs import advice_for
from datumgrid.io.layer_formats import DXF, GEOPACKAGE, LayerFormat
from datumgrid.io.layers.dataset import Dataset, LayerInfo, ReadError
from datumgrid.io.layers.formats import module_of
from datumgrid.transform.layers.check.compared import Compared, DifferenceError
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from datumgrid.transform.layers.run import TransformRun

if TYPE_CHECKING:
    from datumgrid.transform.layers.check.features import LayerPair


@dataclass(frozen=True)
class Rewritten:
    """A file that was written again in its own format."""

    source: Path
    target: Path
    layers: list[LayerTransformer]


def check_rewritten(files: list[Rewritten], layer_format: LayerFormat, run: TransformRun) -> None:
    """Refuse the output if it differs from the input in anything but its transformed coordinates."""
    if run.options.no_check:
        return
    with _checking(run) as compared:
        from datumgrid.transform.layers.check.features import compare_layer

        for each in files:
            if layer_format is DXF:
                from datumgrid.transform.layers.check.dxf import compare_drawings

                compare_drawings(each.source, each.target, each.layers[0], run, compared)
                continue
            source: Dataset = module_of(layer_format).open_dataset(each.source, run, is_copied=True)
            layers = source.layers()
            target, names = _open_output(each.target, layer_format, run, is_copied=True)
            for pair in _pairs(each, source, layers, names, layer_format is GEOPACKAGE):
                compare_layer(pair, target, None, run, compared)


def check_conversions(pairs: list["LayerPair"], target_format: LayerFormat, run: TransformRun) -> None:
    """The same after a change of format. What the new format cannot hold is a finding."""
    if run.options.no_check:
        return
    with _checking(run) as compared:
        from datumgrid.transform.layers.check.features import compare_layer

        for pair in pairs:
            target, names = _open_output(pair.target_path, target_format, run, is_copied=False)
            if not names and pair.layers and not pair.layers[0].summary.features:
                continue  # KML shows no layer without a feature
            if pair.target_name not in names and (target_format is GEOPACKAGE or len(names) != 1):
                raise DifferenceError(f"the layer {pair.target_name} is missing from the output")
            own = replace(pair, target_name=pair.target_name if pair.target_name in names else names[0])
            compare_layer(own, target, target_format, run, compared)
        compared.also["our own count of the input"] = None


def _open_output(
    path: Path, layer_format: LayerFormat, run: TransformRun, is_copied: bool
) -> tuple[Dataset, list[str]]:
    """Return the output and the names of its layers."""
    run = run if is_copied else replace(run, options=replace(run.options, encoding=None))  # GDAL writes UTF-8
    try:
        target: Dataset = module_of(layer_format).open_dataset(path, run, is_copied=is_copied)
        return target, [each.name for each in target.layers()]
    except (ReadError, InputError) as error:
        raise DifferenceError(f"the output cannot be read ({error})") from None


def _pairs(
    file: Rewritten, source: Dataset, before: list[LayerInfo], names: list[str], by_name: bool
) -> Iterator["LayerPair"]:
    from datumgrid.transform.layers.check.features import LayerPair

    if len(before) == 1 == len(names) and not by_name:  # such a layer may be named after its file
        yield LayerPair(source, before[0], file.target, names[0], file.layers)
        return
    if not names and not by_name and not any(each.summary.features for each in file.layers):
        return  # every feature was left out
    for name in {each.name for each in before} ^ set(names):
        raise DifferenceError(f"the layer {name} is {'new in' if name in names else 'missing from'} the output")
    for info in before:
        layers = [each for each in file.layers if each.name.lower() == info.name.lower() or not by_name]
        yield LayerPair(source, info, file.target, info.name, layers)


@contextmanager
def _checking(run: TransformRun) -> Iterator[Compared]:
    compared = Compared()
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks on the input are no differences
            yield compared
    except DifferenceError as error:
        raise run.refusal(
            f"the result failed its check: {error}. Nothing was written. This is a fault of datumgrid or an oddity of "
            "the file: export it again from a GIS, and please report it."
        ) from None
    except ModuleNotFoundError as error:
        run.find(Kind.UNCHECKED, f"The result was not checked, as that {advice_for(error.name)}")
    except ReadError as error:
        run.find(Kind.UNCHECKED, f"The result was not checked, as GDAL cannot read the input ({error}).")
    else:
        run.log.add(*compared.losses)
        run.checked = compared.sentence()
