"""Brings the clone's source into this folder for as long as a build of the client takes.

A source distribution cannot reach above its own folder, and a link would not survive a checkout on Windows.
"""

import shutil
from pathlib import Path

from setuptools import setup

HERE = Path(__file__).parent.absolute()
SOURCE, COPY = HERE.parent / "datumgrid", HERE / "datumgrid"
ONLY_FOR_BUILDING = {"fitting", "interpolation", "pages", "project", "serve"}

if (HERE / "PKG-INFO").exists():  # a source distribution holds its copy already
    setup()
else:
    for stale in (COPY, HERE / "build"):
        shutil.rmtree(stale, ignore_errors=True)
    shutil.copytree(SOURCE, COPY, ignore=lambda folder, _: ONLY_FOR_BUILDING if Path(folder) == SOURCE else ())
    shutil.copy(HERE.parent / "LICENSE", HERE)
    try:
        setup()
    finally:
        shutil.rmtree(COPY)
        (HERE / "LICENSE").unlink()
