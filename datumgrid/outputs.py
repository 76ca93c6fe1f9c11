"""Writing a result over a file that is there already, only where nothing is lost by it.

A receipt in the user's data folder holds the checksums of each result's files, so a result that someone has edited is
told from one that nobody has touched.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.files import own_data_folder, replacing, sha256_of, write_text


@contextmanager
def guarding(
    destination: Path | None, overwrite: bool, companions_of: Callable[[Path], Iterable[Path]] = lambda _: ()
) -> Iterator[None]:
    """Let the block write a result only where that loses nothing, and then leave the receipt. None is no file."""
    if destination and not overwrite:
        refuse_to_destroy(destination, companions_of(destination))
    yield
    if destination:
        files = destination, *companions_of(destination)
        write_receipt(destination, {path.name: sha256_of(path) for path in files if path.is_file()})


def refuse_to_destroy(destination: Path, companions: Iterable[Path]) -> None:
    """Refuse a destination unless it and its companions are absent, empty, or our own earlier result."""
    checksums = _checksums_in_receipt(destination)
    for path in (destination, *companions):
        if not path.is_file() or not path.stat().st_size:
            continue
        if path.name not in checksums:
            reason = "is there already, and is not a result that datumgrid wrote there"
        elif checksums[path.name] != sha256_of(path):
            reason = "has been changed since datumgrid wrote it"
        else:
            continue
        raise InputError(f"{path} {reason}, so what it holds would be lost. Give -o another name, or add --overwrite.")


def write_receipt(destination: Path, checksums: dict[str, str]) -> None:
    """Record the checksums of a result and its companions as we wrote them, by their names."""
    receipt = _receipt_of(destination)
    with suppress(OSError):  # the result is whole, and the next run will ask for --overwrite
        receipt.parent.mkdir(parents=True, exist_ok=True)
        with replacing(receipt) as scratch:
            write_text(scratch, json.dumps(checksums))


def _receipt_of(destination: Path) -> Path:
    place = destination.parent.resolve() / destination.name
    return own_data_folder() / "receipts" / hashlib.sha256(os.fsencode(place)).hexdigest()


def _checksums_in_receipt(destination: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):  # without a sound receipt, nothing counts as ours
        return dict(json.loads(_receipt_of(destination).read_bytes()))
    return {}
