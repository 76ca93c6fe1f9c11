"""Finding the inputs among the files and folders that a user names."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.io.layers.inputs.opening import lower_part_names
from datumgrid.io.layers.inputs.recognition import is_geodatabase
from datumgrid.transform.layers import statuses

# What a system or an open program leaves in a folder.
_LITTER = re.compile(r"(?i)\..*|~\$.*|__MACOSX|thumbs\.db|desktop\.ini|.*\.(gpkg-(shm|journal)|aux\.xml|lock|dwl2?)")
_DOCUMENT = re.compile(
    r"(?i)(readme|licen[cs]e)[^.]*(\.txt)?|.*\.(pdf|docx?|odt|rtf|pptx?|md|html?|qg[sz]|qml|qmd|sld|lyrx?|mxd|aprx|bak)"
)


@dataclass(frozen=True)
class Input:
    """One table, layer or drawing, with the files that belong to it."""

    name: str  # its path from the folder that holds all the inputs, with forward slashes
    path: Path
    parts: tuple[Path, ...] = ()

    @property
    def is_document(self) -> bool:
        """Whether its name says that it holds no coordinates."""
        return bool(_DOCUMENT.fullmatch(self.path.name))


def find_inputs(given: Sequence[Path], out: Path) -> list[Input]:
    """Return the inputs in order of their names. The output folder is passed over, where it lies among them."""
    named = [Path(os.path.abspath(path)) for path in given]  # noqa: PTH100, as a link keeps its own name
    folders = [path for path in named if path.is_dir() and not is_geodatabase(path)]
    if out.resolve() in (folder.resolve() for folder in folders):
        raise InputError(f"{out} holds the inputs, and the results have their names. Give -o another folder.")
    paths = {path for path in named if path not in folders}
    for folder in folders:
        paths.update(_files_in(folder, {out.resolve()}))
    if not paths:
        raise InputError(f"There are no files in {', '.join(map(str, given))}.")
    try:
        root = Path(os.path.commonpath([path if path in folders else path.parent for path in named]))
    except ValueError:
        raise InputError("The inputs are on several drives. Transform each drive's in a run of its own.") from None
    parts = _parts_by_main_file(paths)
    paths -= {part for own in parts.values() for part in own}
    return [Input(path.relative_to(root).as_posix(), path, parts[path]) for path in sorted(paths)]


def _files_in(folder: Path, passed: set[Path]) -> Iterator[Path]:
    """Yield a folder's files at any depth. One that cannot be listed is yielded itself, and so gets its error."""
    passed.add(folder.resolve())
    if not os.access(folder, os.R_OK | os.X_OK):
        yield folder
        return
    for path in sorted(path for path in folder.iterdir() if not _LITTER.fullmatch(path.name)):
        if not path.is_dir() or is_geodatabase(path):
            yield path
        elif path.resolve() not in passed:
            yield from _files_in(path, passed)


def _parts_by_main_file(paths: set[Path]) -> dict[Path, tuple[Path, ...]]:
    """Return each file's parts, whether or not they were named too."""
    folders = {path.parent for path in paths if os.access(path.parent, os.R_OK)}
    beside = {(folder, path.name.lower()): path for folder in folders for path in sorted(folder.iterdir())}
    parts = {}
    for path in paths:
        names = [*lower_part_names(path.name), path.name.lower() + statuses.SUFFIX]
        own = [beside[path.parent, name] for name in names if (path.parent, name) in beside]
        parts[path] = tuple(sorted(path.iterdir()) if is_geodatabase(path) else own)
    return parts
