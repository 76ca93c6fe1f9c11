"""Units and forms of number, and how headings spell them."""

import math
import re

# A plain "ft" is the international foot, but under a projection in feet it is that projection's own.
METRES_PER_UNIT = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "ift": 0.3048, "usft": 1200 / 3937}
DEGREES_PER_UNIT = {"deg": 1.0, "gon": 0.9, "rad": 180 / math.pi, "arcsec": 1 / 3600}
# Degrees, minutes and seconds: set apart, run together, or packed behind a decimal point.
ANGLE_FORMS = ("dms", "ddmm", "ddmmss", "dd.mm", "dd.mmss")
UNIT_NAMES = {
    "usft": "US survey ft",
    "ift": "international ft",
    "deg": "decimal degrees",
    "gon": "gons",
    "rad": "radians",
    "arcsec": "arc-seconds",
    "dms": "degrees, minutes, seconds",
    "ddmm": "DDMM.mmm",
    "ddmmss": "DDMMSS.sss",
    "dd.mm": "packed DD.MMmmm",
    "dd.mmss": "packed DD.MMSSsss",
}

_FEET = r"(?:ft|feet|foot)"
# In order: an earlier line takes its words first. `_` stands for any gap between words, or none.
_SPELLINGS = {
    "dd.mmss": r"d{1,3}[.,]mm_s+(?:\.s+)?|packed(?:_dms)?|hp",
    "dd.mm": r"d{1,3}[.,]m+",
    "ddmmss": r"d{2,3}mmss(?:\.s+)?",
    "ddmm": r"d{2,3}mm(?:\.m+)?|nmea",
    "dms": r"d{1,3}[ °:-]+mm?(?:\.m+)?(?:[ ':-]+ss?(?:\.s+)?)?['\"]?|deg(?:rees?)?_min(?:ute)?s?(?:_sec(?:ond)?s?)?"
    r"|dms|ddm|dm|sexagesimal",
    "deg": r"d+[.,]d+|dec(?:imal)?_deg(?:ree)?s?|deg(?:ree)?s?|degr[ée]s?|grados|graus|dd",
    "gon": r"gons?|grad(?:e|ian)?s|grade|gradian|neugrad",
    "rad": r"rad(?:ian)?s?",
    "arcsec": r"arc_sec(?:ond)?s?",
    "usft": rf"u_s_(?:survey_)?{_FEET}|survey_{_FEET}(?:_us)?|{_FEET}_u_s(?:_survey)?|s_ft|ussft|usf",
    "ift": rf"(?:international|intl?|i)_{_FEET}|{_FEET}_(?:international|intl?)",
    "ft": _FEET,
    "km": r"kilomet(?:er|re)s?",
    "cm": r"centimet(?:er|re)s?",
    "mm": r"millimet(?:er|re)s?",
    "m": r"m[eè]t(?:er|re|ro)s?|mtrs?",
}
_PATTERNS = {
    unit: re.compile(rf"(?<![^\W_])(?:{pattern.replace('_', '[ _.,()/-]*')})(?![^\W_])")
    for unit, pattern in _SPELLINGS.items()
}


def name_units(text: str) -> str:
    """Return the lower-case text with each unit as one word. The dot of a packed form becomes `·`, to keep it whole."""
    for unit, pattern in _PATTERNS.items():
        text = pattern.sub(f" {unit.upper().replace('.', '·')} ", text)
    return text.lower()
