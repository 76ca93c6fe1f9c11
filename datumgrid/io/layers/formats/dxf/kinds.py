"""Which group codes of each kind of entity hold positions, vectors, lengths and angles.

They are those of Autodesk's DXF reference. A point or a vector is named by the code of its x.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from datumgrid.io.layers.formats.dxf.records import Record


@dataclass(frozen=True)
class Codes:
    """The geometry in one stretch of an entity's tags."""

    vertices: tuple[int, ...] = ()  # each goes through the pipeline by itself
    points: tuple[int, ...] = ()  # they move with the entity as a whole, which is carried by the first that is set
    vectors: tuple[int, ...] = ()  # turned and scaled
    directions: tuple[int, ...] = ()  # only turned
    lengths: tuple[int, ...] = ()
    angles: tuple[int, ...] = ()  # in degrees
    in_ocs: tuple[int, ...] = ()  # those points and vectors that are in the entity's own coordinate system
    defaults: Mapping[int, float] = field(default_factory=dict)  # of lengths and angles that may be left out


@dataclass(frozen=True)
class Part:
    """A stretch of one record's tags that share their meanings: all of a simple entity, or one edge of a hatch."""

    name: str
    record: Record
    start: int
    stop: int

    @property
    def codes(self) -> Codes:
        return CODES.get(self.name, _NOTHING)

    def find(self, *codes: int) -> list[int]:
        """Return the places in the record of the tags with these group codes."""
        own = self.record.codes
        return [index for index in range(self.start, self.stop) if own[index] in codes] if codes else []

    def number(self, code: int, default: float = 0.0) -> float:
        return self.record.number_at(found[0]) if (found := self.find(code)) else default


_NOTHING, _CORNERS = Codes(), (10, 11, 12, 13)
_TEXT = Codes(points=(10, 11), lengths=(40,), angles=(50,), in_ocs=(10, 11), defaults={50: 0})
_MTEXT = Codes(points=(10,), directions=(11,), lengths=(40, 41, 42, 43, 46), angles=(50,), defaults={50: 0})
_PICTURE = Codes(points=(10,), vectors=(11, 12))
_UNDERLAY = Codes(points=(10,), lengths=(41, 42), angles=(50,), in_ocs=(10,), defaults={41: 1, 42: 1, 50: 0})
_DIMENSION = Codes(points=(13, 14, 15, 11, 10, 16, 17), in_ocs=(11, 16))
DIMENSIONS = "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION"

# The names in capitals are entities. The others are parts that `parts_of` finds inside them.
CODES = {
    "POINT": Codes(vertices=(10,)),
    "LINE": Codes(vertices=(10, 11)),
    "3DFACE": Codes(vertices=_CORNERS),
    **dict.fromkeys(("SOLID", "TRACE"), Codes(vertices=_CORNERS, in_ocs=_CORNERS)),
    "LWPOLYLINE": Codes(vertices=(10,), lengths=(40, 41, 43), in_ocs=(10,)),
    "POLYLINE": Codes(lengths=(40, 41)),
    "VERTEX": Codes(vertices=(10,)),
    "flat vertex": Codes(vertices=(10,), lengths=(40, 41), angles=(50,), in_ocs=(10,)),
    "SPLINE": Codes(vertices=(10, 11), directions=(12, 13)),
    "HELIX": Codes(points=(10, 11), directions=(12, 13)),
    "helix axis": Codes(points=(10, 11), directions=(12,), lengths=(40,)),
    "MESH": Codes(vertices=(10,)),
    "LEADER": Codes(vertices=(10,), directions=(211,), vectors=(212, 213), lengths=(40, 41)),
    "MLINE": Codes(vertices=(10, 11), directions=(12, 13), lengths=(40, 41, 42)),
    "CIRCLE": Codes(points=(10,), lengths=(40,), in_ocs=(10,)),
    "ARC": Codes(points=(10,), lengths=(40,), angles=(50, 51), in_ocs=(10,)),
    "ELLIPSE": Codes(points=(10,), vectors=(11,)),
    **dict.fromkeys(("XLINE", "RAY"), Codes(points=(10,), directions=(11,))),
    **dict.fromkeys(("TEXT", "ATTRIB", "ATTDEF"), _TEXT),
    "attribute text": Codes(points=(10,), directions=(11,), lengths=(40, 41, 42, 43, 46), angles=(50,)),
    "MTEXT": _MTEXT,
    "directed text": Codes(points=(10,), directions=(11,), lengths=(40, 41, 42, 43, 46)),
    "text columns": Codes(points=(11,), directions=(10,), lengths=(40, 41, 42, 43, 44, 45, 46)),
    "SHAPE": Codes(points=(10,), lengths=(40,), angles=(50,), in_ocs=(10,), defaults={50: 0}),
    "TOLERANCE": Codes(points=(10,), directions=(11,)),
    "INSERT": Codes(points=(10,), lengths=(41, 42, 44, 45), angles=(50,), in_ocs=(10,), defaults={41: 1, 42: 1, 50: 0}),
    **dict.fromkeys(("IMAGE", "WIPEOUT"), _PICTURE),
    **dict.fromkeys(("PDFUNDERLAY", "DWFUNDERLAY", "DGNUNDERLAY"), _UNDERLAY),
    **dict.fromkeys(DIMENSIONS, _DIMENSION),
    "linear dimension": Codes(points=_DIMENSION.points, in_ocs=_DIMENSION.in_ocs, angles=(50,), defaults={50: 0}),
    **dict.fromkeys(("MULTILEADER", "MLEADER", "HATCH", "MPOLYGON", "SEQEND", "VIEWPORT"), _NOTHING),
    "leader content": Codes(points=(10, 12, 15, 110), directions=(13, 111, 112), lengths=(41, 43, 44, 140, 145)),
    "leader root": Codes(points=(10, 12, 13), directions=(11,), lengths=(40,)),
    "leader line": Codes(points=(10, 11, 12)),
    "polyline path": Codes(vertices=(10,), in_ocs=(10,)),
    "line edge": Codes(vertices=(10, 11), in_ocs=(10, 11)),
    "arc edge": Codes(points=(10,), lengths=(40,), angles=(50, 51), in_ocs=(10,)),
    "ellipse edge": Codes(points=(10,), vectors=(11,), in_ocs=(10, 11)),
    "spline edge": Codes(vertices=(10, 11), directions=(12, 13), in_ocs=_CORNERS),
    "pattern": Codes(points=(10, 43), vectors=(45,), lengths=(41, 49), angles=(52, 53), in_ocs=(10, 43, 45)),
    "extended data": Codes(points=(1011,), vectors=(1012,), directions=(1013,), lengths=(1041,)),
}
_EDGES = {1: "line edge", 2: "arc edge", 3: "ellipse edge", 4: "spline edge"}
_LEADER_PARTS = {
    (300, "CONTEXT_DATA{"): "leader content",
    (302, "LEADER{"): "leader root",
    (304, "LEADER_LINE{"): "leader line",
    (305, "}"): "leader root",
    (303, "}"): "leader content",
    (301, "}"): "",
}
_IS_3D, _IS_FACE_VERTEX, _IS_MESH_VERTEX = 8 | 16 | 64, 128, 64  # flags of a polyline, and of a vertex


def parts_of(record: Record, owner: Record) -> list[Part]:
    """Split a record into parts. `owner` is the entity's first record, as a polyline is to its vertices."""
    starts = [(0, _first_name(record, owner)), *_later_starts(record)]
    stops = [start for start, _ in starts[1:]] + [len(record.codes)]
    return [Part(name, record, start, stop) for (start, name), stop in zip(starts, stops, strict=True)]


def _first_name(record: Record, owner: Record) -> str:
    kind = record.kind
    if kind == "VERTEX":
        if int(record.number(70)) & (_IS_FACE_VERTEX | _IS_MESH_VERTEX) == _IS_FACE_VERTEX:
            return ""  # a face, which only lists other vertices
        return "flat vertex" if owner is not record and not int(owner.number(70)) & _IS_3D else kind
    if kind == "MTEXT" and 11 in record.codes[: record.codes.index(101) if 101 in record.codes else None]:
        return "directed text"
    return "linear dimension" if kind == "DIMENSION" and int(record.number(70)) & 7 == 0 else kind


def _later_starts(record: Record) -> Iterator[tuple[int, str]]:
    kind = record.kind
    in_paths = False
    in_polyline = False
    if kind not in ("HATCH", "MPOLYGON", "MULTILEADER", "MLEADER", "HELIX") and not {101, 1001} & set(record.codes):
        return
    for index, code in enumerate(record.codes):
        if code == 1001:
            yield index, "extended data"
            return
        if code == 101:
            yield index, "text columns" if kind == "MTEXT" else "attribute text"
        elif kind in ("HATCH", "MPOLYGON"):
            if code == 92 and (in_paths or 91 in record.codes[:index]):
                in_paths = True
                in_polyline = kind == "MPOLYGON" or bool(int(record.number_at(index)) & 2)
                yield index, "polyline path" if in_polyline else ""
            elif code == 72 and in_paths and not in_polyline:
                yield index, _EDGES.get(int(record.number_at(index)), "")
            elif code in (75, 76, 98) and in_paths:
                in_paths = False
                yield index, "pattern"
        elif kind == "HELIX" and code == 100 and record.text_at(index) == "AcDbHelix":
            yield index, "helix axis"
        elif 300 <= code <= 305 and (name := _LEADER_PARTS.get((code, record.text_at(index)))) is not None:
            yield index, name
