"""What a published grid may hold, as PROJ's GeoTIFF profile names each kind, its bands and their units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.io.grids.published.nodes import Plausible

_METRES = dict.fromkeys(("", "metre"), 1.0)
_LENGTHS_M = {
    **dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 0.001),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us-ft", "ftus"), 1200 / 3937),
}
_DEGREES_M = dict.fromkeys(("", "degree"), METRES_PER_DEGREE)
_ANGLES_M = _DEGREES_M | dict.fromkeys(("", "arc-second"), METRES_PER_DEGREE / 3600)
_ANGLES_M["radian"] = math.degrees(METRES_PER_DEGREE)
_TEN_YEARS_M = dict.fromkeys(("", "millimetres per year"), 0.01)  # so that a velocity is judged as a length
_LARGEST_SHIFT_M = 2_500  # the datums of a few islands lie 2 km from the others


@dataclass(frozen=True, eq=False)
class Content:
    """One kind of grid."""

    elsewhere: str  # what it is and what to do with it, where it is given as another kind
    types: tuple[str, ...]
    bands: Mapping[str, Mapping[str, float]]  # by name: the units that PROJ reads it in, each with its metres
    unnamed: tuple[str, ...]  # what PROJ takes the first bands for, where they have no names
    plausible: Plausible


SHIFTS = Content(
    "this is a grid of shifts between two frames. Give it as --model.",
    ("HORIZONTAL_OFFSET", "GEOGRAPHIC_3D_OFFSET", "ELLIPSOIDAL_HEIGHT_OFFSET"),
    {
        **dict.fromkeys(("latitude_offset", "longitude_offset"), _ANGLES_M),
        **dict.fromkeys(("easting_offset", "northing_offset", "ellipsoidal_height_offset"), _METRES),
    },
    ("latitude_offset", "longitude_offset"),
    Plausible(_LARGEST_SHIFT_M, is_a_shift=True),
)
_XYZ = "x_translation", "y_translation", "z_translation"
TRANSLATIONS = Content(
    "this is a grid of geocentric shifts between two frames. Give it as --model.",
    ("GEOCENTRIC_TRANSLATION",),
    dict.fromkeys(_XYZ, _METRES),
    _XYZ,
    Plausible(_LARGEST_SHIFT_M, is_a_shift=True),
)
_RATES = "east_velocity", "north_velocity", "up_velocity"
VELOCITIES = Content(
    "this is a grid of velocities. Give it as --model, with two epochs.",
    ("VELOCITY",),
    dict.fromkeys(_RATES, _TEN_YEARS_M),
    _RATES,
    Plausible(10),
)
DEFORMATION = Content(
    "this is one grid of a deformation model. Give the model's JSON file as --model.",
    ("DEFORMATION_MODEL",),
    {
        **dict.fromkeys(("east_offset", "north_offset"), _DEGREES_M | _METRES),
        "vertical_offset": _METRES,
    },
    ("east_offset", "north_offset", "vertical_offset"),
    Plausible(80, may_be_zero=True),  # Tohoku moved the sea floor 50 m
)
GEOID = Content(
    "this is a geoid. Give it as --geoid or --out-geoid.",
    ("VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL",),
    {"geoid_undulation": _LENGTHS_M},
    ("geoid_undulation",),
    Plausible(1_000, skips_gaps=True),
)
TIDES = Content(
    "this is a tidal surface, such as a chart datum. Depths count from it, and heights above sea level do not.",
    GEOID.types,
    {"hydroid_height": _LENGTHS_M},
    ("hydroid_height",),
    GEOID.plausible,
)
VERTICAL_SHIFTS = Content(
    "this grid is between two vertical datums, so it moves no position and says nothing of ellipsoidal heights.",
    ("VERTICAL_OFFSET_VERTICAL_TO_VERTICAL",),
    {"vertical_offset": _LENGTHS_M},
    ("vertical_offset",),
    GEOID.plausible,
)
# Where a file would fit several, it is the first.
CONTENTS = SHIFTS, TRANSLATIONS, VELOCITIES, GEOID, TIDES, VERTICAL_SHIFTS, DEFORMATION
MODELS = SHIFTS, TRANSLATIONS, VELOCITIES
