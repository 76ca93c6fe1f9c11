"""The headings, datum names and limits that the page reads by. They are the command's own, so the two cannot drift."""

import re
from functools import lru_cache
from typing import Any

from datumgrid.geodesy import frame_record, itrf
from datumgrid.geodesy.datum_names import CODE, MOST_WORDS, Fit, Mention, Place, known_names, spelling_key
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.proj_database import query
from datumgrid.io.points.columns import headings
from datumgrid.io.points.georeference import claims, second_table
from datumgrid.io.points.georeference.agreement import LARGEST_GAP_M
from datumgrid.io.points.georeference.epochs import NOTICEABLE_YEARS
from datumgrid.io.points.parse import packing
from datumgrid.transform.routes.route_checks import MOST_YEARS_OF_JUMPS, STILL_YEARS

_OTHER_WAY = "westing", "southing"  # the page's eastings and northings count east and north
# Each of EPSG's CRSs, with its name and one geodetic CRS of its datum.
_CODES = """
WITH crs AS (SELECT * FROM geodetic_crs WHERE auth_name = 'EPSG'),
    first AS (SELECT datum_code, min(code) AS code, name FROM crs WHERE NOT deprecated GROUP BY datum_code)
SELECT crs.code, crs.name, first.code, first.name FROM crs JOIN first USING (datum_code)
UNION ALL SELECT projected.code, projected.name, first.code, first.name
    FROM projected_crs projected JOIN crs ON geodetic_crs_auth_name = 'EPSG' AND crs.code = geodetic_crs_code
    JOIN first USING (datum_code) WHERE projected.auth_name = 'EPSG'
"""
_UTM = re.compile(r"(?:UTM|MGA) zone ([0-9]+)([NS]?)$")


@lru_cache(maxsize=8)
def vocabulary(frames: tuple[Frame, Frame]) -> dict[str, Any]:
    """Return what the page needs to hold a table to these two frames, as its script takes it."""
    left_out = {*headings.WEAK_SPELLINGS, *_OTHER_WAY}
    datums = _Datums(frames)
    names = {
        key: [int(place), datums.number_of(name, tuple(texts))] for key, (place, name, texts) in known_names().items()
    }
    for frame in frames:
        own = datums.number_of(frame.name, (f"name:{frame.name}",))
        names.setdefault(spelling_key(frame.name), [int(Place.BESIDE_THE_WORD_DATUM), own])
    codes = {
        code: [datums.number_of(datum_name, (f"EPSG:{datum_code}",)), _zone_in(name)]
        for code, name, datum_code, datum_name in query(_CODES)
    }
    return {
        "spellings": {
            role: [spelling for spelling in spellings.split() if spelling not in left_out]
            for role, spellings in headings.SPELLINGS.items()
        },
        "patterns": {
            "aboutFrames": claims.ABOUT_FRAMES,
            "aboutHeights": claims.ABOUT_HEIGHTS,
            "ofThePast": claims.OF_THE_PAST,
            "ofCodes": claims.OF_CODES,
            "besideAName": claims.BESIDE_A_NAME,
            "zone": claims.ZONE.pattern,
            "code": CODE.pattern,
            "record": f"^{frame_record.PATTERN}$",
            "epoch": f"^(?:{headings.WHEN['epoch'].pattern})$",
            "date": f"^(?:{headings.WHEN['date'].pattern})$",
            "frameWords": headings.FRAME_WORDS.pattern,
            "neutral": headings.NEUTRAL.pattern,
            "undulation": headings.UNDULATION.pattern,
            "notEllipsoidal": headings.NOT_ELLIPSOIDAL.pattern,
        },
        "marks": headings.MARKS,
        "velocities": {
            axis: f"^(?:{headings.RATE}(?:{words})|(?:{words}){headings.RATE})$"
            for axis, words in headings.RATE_AXES.items()
        },
        "datums": datums.rows,
        "names": names,
        "codes": codes,
        "fits": {fit.name: int(fit) for fit in Fit},
        "places": {place.name: int(place) for place in Place},
        "limits": {
            "mostWords": MOST_WORDS,
            "noticeableYears": NOTICEABLE_YEARS,
            "stillYears": STILL_YEARS,
            "mostYearsOfJumps": MOST_YEARS_OF_JUMPS,
            "largestChance": packing.LARGEST_CHANCE,
            "leastShiftM": second_table.LEAST_SHIFT_M,
            "largestShiftM": LARGEST_GAP_M,
            "alikeShare": second_table.ALIKE_SHARE,
        },
    }


class _Datums:
    """A list of datums, each as its name, its fit to each of the two frames, and whether it is an ITRF."""

    def __init__(self, frames: tuple[Frame, Frame]) -> None:
        self._frames = frames
        self._numbers: dict[tuple[str, tuple[str, ...]], int] = {}
        self.rows: list[list[Any]] = []

    def number_of(self, name: str, crs_texts: tuple[str, ...]) -> int:
        if (name, crs_texts) not in self._numbers:
            self._numbers[name, crs_texts] = len(self.rows)
            datum = Mention(name, crs_texts, (0, 0))
            self.rows.append(
                [name, [int(datum.fit(frame)) for frame in self._frames], int(bool(itrf.realisation_named(name)))]
            )
        return self._numbers[name, crs_texts]


def _zone_in(name: str) -> int:
    """Return the UTM zone in a CRS's name, negative in the south, or 0."""
    found = _UTM.search(name)
    return 0 if found is None else int(found[1]) * (1 if found[2] == "N" else -1)
