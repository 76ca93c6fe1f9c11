"""A published file: telling its kind, and naming it so that PROJ and GDAL can open it."""

import json
import re
import shlex
import shutil
import struct
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

from datumgrid.errors import InputError
from datumgrid.files import lasting_scratch, opened, read_bytes
from datumgrid.geodesy.crs import frame_name, parse_crs
from datumgrid.geodesy.frames import Frame

Frames = tuple[Frame, Frame]
_GTX_HEADER = struct.Struct(">4d2i")


class FileKind(Enum):
    """The kinds of file, each with the suffix by which PROJ knows it."""

    GEOTIFF = ".tif"
    NTV2 = ".gsb"
    GTX = ".gtx"
    JSON = ".json"
    OTHER = ""


@dataclass(frozen=True)
class ModelFile:
    """A file that is given as a model or as a geoid."""

    path: Path
    label: str  # how messages name it

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")

    def damage(self, evidence: str) -> InputError:
        return self.refusal(f"the file is damaged ({evidence}). Download it again.")

    @cached_property
    def kind(self) -> FileKind:
        """What the content says. A GTX file has no signature, so its header must fit its size."""
        with opened(self.path, self.label) as file:
            start = file.read(256)
            size_bytes = file.seek(0, 2)
        if re.match(rb"II[*+]\0|MM\0[*+]", start):
            return FileKind.GEOTIFF
        if start.startswith(b"NUM_OREC") and b"\0" in start[8:12]:
            return FileKind.NTV2
        if re.match(rb"(?:\xef\xbb\xbf)?\s*\{", start):
            return FileKind.JSON
        if start.startswith(b"version https://git-lfs"):
            raise self.refusal("this is Git LFS's pointer to the file. Download the file itself.")
        if start.startswith(b"NUM_OREC"):
            raise self.refusal("this is the text form of an NTv2 grid. Get its binary form, which ends in .gsb.")
        rows, columns = _GTX_HEADER.unpack(start[: _GTX_HEADER.size].ljust(_GTX_HEADER.size, b"\0"))[4:]
        if rows > 0 and size_bytes == _GTX_HEADER.size + 4 * rows * columns:
            return FileKind.GTX
        if self.path.suffix.lower() in (*(each.value for each in FileKind if each.value), ".tiff"):
            raise self.damage(f"it is not a whole {self.path.suffix.lower()} file")
        return FileKind.OTHER

    @cached_property
    def plain_path(self) -> Path:
        """The file under a name that PROJ takes: it splits at commas, and tells some kinds by their suffix."""
        path = self.path.absolute()
        suffix = self.kind.value
        if re.fullmatch(r"[\w./\\:-]+", str(path), re.ASCII) and path.suffix == suffix:
            return path
        link = lasting_scratch() / f"grid{suffix}"
        try:
            link.symlink_to(path)
        except OSError:  # Windows lets few users make links
            shutil.copyfile(path, link)
        return link

    def json(self) -> dict[str, Any]:
        """Return a JSON file's content."""
        try:
            return dict(json.loads(read_bytes(self.path)))
        except (ValueError, RecursionError) as error:
            raise self.damage(f"it is not JSON: {error}") from None

    def frame(self, crs: str) -> Frame:
        """Return the frame of a CRS that the file names."""
        try:
            parse_crs(crs)
        except InputError as error:
            raise self.refusal(str(error)) from None
        return Frame(frame_name(crs), crs)


def quoted(path: Path) -> str:
    """Return a path as the value of a parameter in a PROJ string."""
    return '"{}"'.format(str(path).replace('"', '""'))


def name_the_frames(label: str) -> str:
    """Return the advice for a model whose own frames do not serve."""
    return f"To name its frames, give --model {shlex.quote(f'{label}=SOURCE,TARGET')}, each as for --from."
