"""KML and GPX. The numbers are replaced where they stand, so folders, styles and extensions keep every byte."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from datumgrid.apply.layers.mover import DEGREES, Mover
from datumgrid.apply.layers.shapes import Feature, Position, Role

_FEATURES = "Placemark", "GroundOverlay", "PhotoOverlay", "wpt", "rtept", "trkpt"
_UNMOVED = {"LatLonBox": "ground overlay", "Location": "3D model", "NetworkLink": "link to another file"}
_RINGS = {"outerBoundaryIs": Role.OUTER, "innerBoundaryIs": Role.HOLE}
_NUMBER = rb"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_TUPLES = {
    "coordinates": re.compile(rb"%b\s*,\s*%b(?:\s*,\s*%b)?" % (_NUMBER, _NUMBER, _NUMBER)),
    "coord": re.compile(rb"%b\s+%b(?:\s+%b)?" % (_NUMBER, _NUMBER, _NUMBER)),
}
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(rb"""\s([\w:]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_BOUNDS = b"minlon", b"minlat", b"maxlon", b"maxlat"
_BOUND_FORMAT = b"%016.10f"  # of one width, so that it can be filled in at the end
_BLOCK_BYTES = 1 << 20


@dataclass
class _Span:
    """Some of the file's bytes, and where each number stands in them."""

    start: int
    end: int = 0
    numbers: list[tuple[int, int, Position, int]] = field(default_factory=list)  # start, end, position and axis


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    with source.open("rb") as old, mmap.mmap(old.fileno(), 0, access=mmap.ACCESS_READ) as data:
        reader = _Reader(data, mover)
        layer = mover.layer("", DEGREES, holds="KML or GPX")
        layer.note_no_label("KML or GPX")
        with destination.open("wb") as new:
            done, places = 0, list[tuple[int, int]]()

            def copy_up_to(end: int) -> None:
                nonlocal done
                while reader.bounds and reader.bounds[0][0] < end:
                    start, stop, index = reader.bounds.pop(0)
                    new.write(data[done:start])
                    places.append((new.tell(), index))
                    new.write(_BOUND_FORMAT % 0)
                    done = stop
                new.write(data[done:end])

            for feature in layer.move_each(reader.features()):
                if not feature.is_kept:
                    copy_up_to(feature.own.start)
                    done = feature.own.end
                    continue
                for start, end, position, axis in sorted(feature.own.numbers, key=lambda each: each[0]):
                    if axis < 2 or mover.options.ellipsoidal_z:
                        copy_up_to(start)
                        new.write(b"%.*f" % (layer.decimals if axis < 2 else 4, position[axis]))
                        done = end
            copy_up_to(len(data))
            for place, index in places if layer.account.vertices else ():
                new.seek(place)
                new.write(_BOUND_FORMAT % layer.extent[:, :2].flat[index])


class _Reader:
    def __init__(self, data: mmap.mmap, mover: Mover) -> None:
        self.bounds: list[tuple[int, int, int]] = []  # GPX's: where each of the four stands, and which it is
        self._data, self._mover, self._parser = data, mover, expat.ParserCreate()
        self._open: list[tuple[str, int, dict[str, str]]] = []  # each element's name, start and attributes
        self._texts: list[str] = []
        self._ready: list[Feature] = []
        self._feature: Feature | None = None
        self._count = 0
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._texts.append
        self._parser.EntityDeclHandler = lambda *_: self._refuse("it declares entities, which could hide coordinates")

    def features(self) -> Iterator[Feature]:
        for start in range(0, len(self._data), _BLOCK_BYTES):
            try:
                self._parser.Parse(self._data[start : start + _BLOCK_BYTES], start + _BLOCK_BYTES >= len(self._data))
            except (expat.ExpatError, LookupError, ValueError) as error:
                raise self._mover.refusal(f"its XML cannot be read ({error}). Export it again, as UTF-8.") from None
            yield from self._ready
            self._ready.clear()

    def _refuse(self, reason: str) -> None:
        raise self._mover.refusal(f"at line {self._parser.CurrentLineNumber}, {reason}.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name, at = name.rpartition(":")[2], self._parser.CurrentByteIndex
        self._open.append((name, at, attributes))
        self._texts.clear()
        if name in _FEATURES and self._feature is None:
            self._count += 1
            self._feature = Feature(attributes.get("id", f"{self._count} ({name})"), own=_Span(at))
        elif name in _UNMOVED:
            self._mover.unmoved[_UNMOVED[name]] += 1
        elif name == "bounds":
            found = self._attribute_spans(at)
            self.bounds += sorted((*found[key], index) for index, key in enumerate(_BOUNDS) if key in found)
        if {"lat", "lon"} & attributes.keys() or name in ("wpt", "rtept", "trkpt"):
            found = self._attribute_spans(at)
            self._add(Role.OPEN, [[found.get(key, (0, 0)) for key in (b"lon", b"lat")]])

    def _end(self, _: str) -> None:
        (name, start, attributes), feature = self._open.pop(), self._feature
        inner, end = self._tag_end(start), self._parser.CurrentByteIndex
        is_empty, text = self._data[inner - 2 : inner] == b"/>", "".join(self._texts).strip()
        self._texts.clear()
        if name in _TUPLES and text:
            raw = self._data[inner:end]
            if _TUPLES[name].sub(b"", raw).replace(b"<![CDATA[", b"").replace(b"]]>", b"").strip(b" \t\r\n,"):
                self._refuse(f"<{name}> holds something other than longitudes, latitudes and heights")
            role = next((_RINGS[each] for each, _, _ in self._open if each in _RINGS), Role.OPEN)
            found = _TUPLES[name].finditer(raw)
            self._add(role, [[(inner + a, inner + b) for a, b in each.regs[1:] if a >= 0] for each in found])
        elif feature is None:
            return
        elif start == feature.own.start:
            feature.own.end = inner if is_empty else self._tag_end(end)
            self._ready.append(feature)
            self._feature = None
        elif name == "ele" and text and self._open[-1][1] == feature.own.start and feature.runs:
            self._read(feature, feature.positions[0], inner, end)
        elif name == "name" and self._open[-1][1] == feature.own.start:
            feature.id = f"{feature.id} {text!r}"
        elif text:
            key = attributes.get("name") or (self._open[-1][2].get("name", name) if name == "value" else name)
            key = "date" if key in ("when", "time") else key
            feature.record[key] = f"{feature.record[key]} and others" if key in feature.record else text

    def _add(self, role: Role, tuples: list[list[tuple[int, int]]]) -> None:
        if self._feature is None:
            self._mover.unmoved["position that belongs to no feature"] += 1
            return
        self._feature.runs.append((role, [[] for _ in tuples]))
        for position, spans in zip(self._feature.runs[-1][1], tuples, strict=True):
            for start, end in spans:
                self._read(self._feature, position, start, end)

    def _read(self, feature: Feature, position: Position, start: int, end: int) -> None:
        if not re.fullmatch(_NUMBER, text := self._data[start:end].strip()):
            self._refuse(f"{text[:40].decode(errors='replace')!r} is not a coordinate")
        feature.own.numbers.append((start, end, position, len(position)))
        position.append(float(text))

    def _tag_end(self, start: int) -> int:
        tag = _TAG.match(self._data, start)
        return tag.end() if tag else start

    def _attribute_spans(self, start: int) -> dict[bytes, tuple[int, int]]:
        found = _ATTRIBUTE.finditer(self._data, start, self._tag_end(start))
        return {each[1]: each.span(each.lastindex or 0) for each in found}
