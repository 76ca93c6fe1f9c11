"""A CSV file with lines or polygons as WKT. The numbers are replaced where they stand, so all else keeps its bytes."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, count, islice, zip_longest
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.geodesy import frame_record
from datumgrid.geodesy.frame_record import FrameRecord
from datumgrid.io.layers import limits
from datumgrid.io.layers.census import ANY_FIELD, Census
from datumgrid.io.layers.dataset import Dataset, Survey, distinct_names
from datumgrid.io.layers.layer_crs import DEGREES, CrsLabel, epsg_code
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Position, Role
from datumgrid.io.layers.text import file_encoding, in_utf8, transcode
from datumgrid.io.points.cell_text import FORMULA_STARTS
from datumgrid.io.points.columns.header_finder import finder_for
from datumgrid.io.points.extract.decoding import refuse_padding
from datumgrid.io.points.options import ReadOptions

_SHAPES = "LINESTRING|POLYGON|GEOMETRYCOLLECTION|CIRCULARSTRING|COMPOUNDCURVE|CURVEPOLYGON|CURVE|SURFACE|TRIANGLE|TIN"
_START = rf"(?:SRID=(\d+);\s*)?(?:MULTI|POLYHEDRAL)?(POINT|{_SHAPES})\s*(?:ZM|Z|M)?\s*"
_SRID = re.compile(r"(?i)^\s*SRID=\d+;\s*")
_GEOMETRY = re.compile(rf"(?i)\s*{_START}(?:\(|EMPTY\s*$)")
_NOT_A_POINT = re.compile(
    rf"(?im)(?:^|[,;\t|])[\" ]*(?:(?:MULTI|POLYHEDRAL)?(?:{_SHAPES})[ ZM]*\((?:[( ]*[-\d]|[A-Z]+[ ZM]*\()"
    r"|MULTIPOINT[ ZM]*\((?:\([^()]*\) *|[^()]*),)"
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POSITION = rf"({_NUMBER})\s+({_NUMBER})(?:\s+({_NUMBER}))?(\s+{_NUMBER})?(?=\s*[,)])"
_TOKEN = re.compile(rf"(?i)SRID=\d+;|{_POSITION}|(?P<word>[a-z]+)|(?P<mark>[(),])|(?P<other>\S)", re.ASCII)
_SAMPLE_BYTES, _SAMPLE_ROWS = 1 << 20, 200


@dataclass(frozen=True)
class _Layout:
    """How the file is laid out."""

    delimiter: str
    header_row: int  # among its rows, or -1 for none
    headings: list[str]
    columns: list[int]  # of geometries
    label: CrsLabel


def is_layer(path: Path, output_suffix: str, wants_layer: bool) -> bool:
    """Return whether the file has WKT lines or polygons and no columns of coordinates, or any WKT if `wants_layer`."""
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    text = start.decode("utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace")
    if not (wants_layer or ("(" in text and _NOT_A_POINT.search(text.replace("\r", "\n").lstrip("\ufeff")))):
        return False
    if (layout := _find_layout(text.splitlines(keepends=True))) is None:
        return False
    others = [name for index, name in enumerate(layout.headings) if index not in layout.columns]
    return wants_layer or not has_coordinate_columns(others)


def has_coordinate_columns(headings: list[str]) -> bool:
    """Return whether a table with these headings would be read as points."""
    try:
        return finder_for("", ReadOptions(), None).match_names(headings).kind != "wkt"
    except InputError:
        return False


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    from datumgrid.io.layers.gdal import GdalDataset

    # GDAL takes no title above the header, so it gets a copy with a plain header and no such rows.
    source = in_utf8(path, file_encoding(path, run, must_be_right=not is_copied), run)
    copy = run.scratch_file("a.csv")
    layout = _layout_of(source, run)
    copy = copy.with_stem(path.stem if path.stem.isalnum() else "layer")
    names = [f"wkt_{index}" if index in layout.columns else name for index, name in enumerate(layout.headings)]
    with source.open(encoding="utf-8", newline="") as old, copy.open("w", encoding="utf-8", newline="") as new:
        csv.writer(new, delimiter=layout.delimiter, quoting=csv.QUOTE_ALL).writerow(names)
        for text, cells in islice(_rows(old, layout.delimiter), layout.header_row + 1, None):
            for cell in (cells[index] for index in layout.columns if index < len(cells)):
                text = text.replace(cell, _SRID.sub("", cell), 1)  # GDAL reads no geometry that starts with one
            new.write(text.lstrip("\ufeff"))
    options = {
        "HEADERS": "YES",
        "SEPARATOR": {",": "COMMA", ";": "SEMICOLON", "\t": "TAB", "|": "PIPE"}[layout.delimiter],
        "GEOM_POSSIBLE_NAMES": ",".join(names[index] for index in layout.columns),
        "KEEP_GEOM_COLUMNS": "NO",
        "MAX_LINE_SIZE": "-1",
    }
    return GdalDataset(copy, {}, options)


def survey(path: Path, run: Run) -> Survey:
    path = in_utf8(path, file_encoding(path, run), run)
    layout = _layout_of(path, run)
    census = Census()
    geometries = {layout.headings[index] for index in layout.columns}
    for feature in (each for each in _features(path, layout, run) if each.record):
        census.add_feature(feature)
        cells = (cell for name, cell in feature.record.items() if name not in geometries and cell)
        census.values[ANY_FIELD] += sum(bool(str(cell).strip()) for cell in cells)
    return Survey({"": layout.label}, census=census)


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    encoding = file_encoding(source, run, must_be_right=False)
    source = in_utf8(source, encoding, run)
    written = destination if encoding == "utf-8" else run.scratch_file("utf-8")
    layout = _layout_of(source, run)
    layer = run.start_layer("", layout.label)
    with written.open("w", encoding="utf-8", newline="") as new:
        for feature in layer.move_each(_features(source, layout, run)):
            new.write(_written(feature, layer, run.options.ellipsoidal_z) if feature.is_kept else "")
            layer.summary.features -= not feature.record  # a title, the header or a blank line
    if written != destination:
        transcode(written, "utf-8", destination, encoding, run)
    return [layer] * len(layout.columns)


def stamp(path: Path, run: Rewriting) -> None:
    """Give each row a last cell, as in a table of points. It takes the place of an earlier run's."""
    encoding = file_encoding(path, run, must_be_right=False)
    source = in_utf8(path, encoding, run)
    stamped = run.scratch_file("stamped")
    layout = _layout_of(source, run)
    record = run.record.encode(encoding, "replace").decode(encoding)
    first = next((feature.record for feature in _features(source, layout, run) if feature.record), {})
    is_stamped = FrameRecord.parse(str(first.get(layout.headings[-1]))) is not None
    width = len(layout.headings) - is_stamped
    heading = distinct_names([*layout.headings[:width], frame_record.HEADING], key=str.lower)[-1]
    with source.open(encoding="utf-8", newline="") as old, stamped.open("w", encoding="utf-8", newline="") as new:
        for number, (text, cells) in enumerate(_rows(old, layout.delimiter)):
            if number >= layout.header_row and any(map(str.strip, cells)):
                text = _with_last_cell(
                    text, cells, width, heading if number == layout.header_row else record, layout.delimiter
                )
            new.write(text)
    transcode(stamped, "utf-8", path, encoding, run)


def _with_last_cell(row: str, cells: list[str], width: int, cell: str, delimiter: str) -> str:
    """Return a row's text with this cell after the first `width`."""
    body = row.rstrip("\r\n")
    line_end = row[len(body) :]
    if len(cells) == width + 1:
        quoted = _quoted(cells[-1])
        body = body.removesuffix(quoted if body.endswith(quoted) else cells[-1])
    else:
        body += delimiter * max(1, width + 1 - len(cells))
    is_formula = cell.startswith(tuple(FORMULA_STARTS))
    cell = f"'{cell}" if is_formula else cell
    return body + (_quoted(cell) if delimiter in cell or '"' in cell else cell) + line_end


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""'))


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each row's text and its cells."""
    taken: list[str] = []

    def recorded() -> Iterator[str]:
        size = 0
        for line in lines:
            taken.append(line)
            if (size := size * (len(taken) > 1) + len(line)) > limits.MAX_FEATURE_BYTES:
                raise ValueError(limits.feature_too_large().removesuffix("."))
            yield line.lstrip("\ufeff")

    csv.field_size_limit(2**31 - 1)
    for cells in csv.reader(recorded(), delimiter=delimiter):
        yield "".join(taken), cells
        taken.clear()


def _find_layout(lines: list[str]) -> _Layout | None:
    """Return the layout under the delimiter that leaves the most geometries whole, or None if there are none."""
    best, found = 0, None
    for delimiter in ",;\t|":
        try:
            rows = [cells for _, cells in islice(_rows(lines, delimiter), _SAMPLE_ROWS)]
        except (csv.Error, ValueError):
            continue
        cells = [
            (row, column) for row, own in enumerate(rows) for column, cell in enumerate(own) if _GEOMETRY.match(cell)
        ]
        # A broken geometry counts for a little, so that a file of them gets the right message.
        score = sum(1000 if _is_whole(rows[row][column]) else 1 for row, column in cells)
        if score > best:
            best = score
            found = _layout(rows, delimiter, cells)
    return found


def _is_whole(wkt: str) -> bool:
    return wkt.count("(") == wkt.count(")") and wkt.rstrip().upper().endswith((")", "EMPTY"))


def _layout(rows: list[list[str]], delimiter: str, geometries: list[tuple[int, int]]) -> _Layout:
    first_row, first_column = geometries[0]
    columns = sorted({column for _, column in geometries})
    # The header is the first row with a word above each column of geometries. A title has one cell at most.
    fits = (len(own) > columns[-1] and all(own[each].strip() for each in columns) for own in rows[:first_row])
    is_title = (sum(map(bool, own)) == 1 < sum(map(bool, rows[first_row])) for own in rows)
    header_row = next(
        (row for row, (ok, title) in enumerate(zip(fits, is_title, strict=False)) if ok and not title), -1
    )
    names = rows[header_row] if header_row >= 0 else []
    numbers = range(1, 1 + max(map(len, [names, *rows[first_row:]])))
    headings = [name.strip() or f"column_{number}" for name, number in zip_longest(names, numbers, fillvalue="")]
    srid = re.match(r"(?i)\s*SRID=([1-9]\d*);", rows[first_row][first_column])
    titles = tuple(" ".join(cells) for cells in rows[: max(header_row, 0)])
    label = CrsLabel(srid and f"EPSG:{srid[1]}", default=DEGREES, titles=titles)
    return _Layout(delimiter, header_row, headings, columns, label)


def _layout_of(path: Path, run: Run) -> _Layout:
    with path.open(encoding="utf-8", newline="") as file:
        layout = _find_layout(file.readlines(_SAMPLE_BYTES))
    if layout is None:
        raise run.refusal("no column holds WKT geometries.")
    beside = path.with_suffix(".prj")  # as GDAL and QGIS write it
    if layout.label.crs is None and beside.is_file():
        return replace(layout, label=replace(layout.label, crs=beside.read_text("utf-8-sig", "replace"), default=None))
    return layout


def _features(path: Path, layout: _Layout, run: Run) -> Iterator[Feature]:
    """Yield each row. Its `own` is its text, and the span in it of each number with that number's position and axis."""
    line = 1
    with path.open(encoding="utf-8", newline="") as file:
        try:
            for number, (text, cells) in enumerate(_rows(file, layout.delimiter)):
                is_data = number > layout.header_row and any(map(str.strip, cells))
                names = chain(layout.headings, (f"column {place}" for place in count(len(layout.headings) + 1)))
                record = {name: cell or None for name, cell in zip(names, cells, strict=False) if is_data}
                if "\0" in text:
                    refuse_padding(run.label, text.encode())
                feature = Feature(f"on line {line}", dict(record), own=(text, []))
                at = 0
                for column, cell in enumerate(cells if is_data else ()):
                    if column in layout.columns and cell.strip().upper() not in ("", "NULL", "\\N", "NONE"):
                        at = text.index(cell, at)
                        _read_wkt(feature, cell, at, layout)
                        at += len(cell)
                    elif "(" in cell and _GEOMETRY.match(cell):
                        raise ValueError(f"column {column + 1} holds a geometry, though the first rows have none there")
                line += text.count("\n")
                yield feature
        except (ValueError, csv.Error) as error:
            raise run.refusal(f"on line {line}, {error}.") from None


def _read_wkt(feature: Feature, cell: str, offset: int, layout: _Layout) -> None:
    start = _GEOMETRY.match(cell)
    damaged = f"{cell[:40]!r} is not whole WKT. A geometry with commas needs quotes"
    if not start or not _is_whole(cell):
        raise ValueError(damaged)
    if start[1] and int(start[1]) and f"EPSG:{start[1]}" != layout.label.crs:
        raise ValueError(f"the SRID {start[1]} is not that of the first geometry. Give a file in one CRS")
    words, only_m = "", False
    kinds: list[str] = []  # what each open bracket belongs to
    places: list[int] = []  # and how many items it has had
    for token in _TOKEN.finditer(cell):
        if token["other"] or (token["mark"] in (",", ")") and not kinds):
            raise ValueError(damaged)
        if token["word"]:
            words += token["word"].upper()
        elif token["mark"] == "(":
            only_m = words.endswith("M") and not words.endswith("ZM") if words else only_m
            inherited = "POLYGON" if kinds and kinds[-1].startswith(("MULTIPOLYGON", "MULTISURFACE")) else ""
            kinds = [*kinds, words or inherited]
            places = [*places, 0]
            words = ""
        elif token["mark"] == ")":
            kinds, places = kinds[:-1], places[:-1]
        elif token["mark"] == ",":
            places[-1] = places[-1] + 1
            words = ""
        elif token[1]:
            if not kinds:
                raise ValueError(damaged)
            if not places[-1] or not feature.runs:
                is_ring = len(kinds) > 1 and kinds[-2].startswith(("POLYGON", "CURVEPOLYGON"))
                feature.runs.append(((Role.HOLE if places[-2] else Role.OUTER) if is_ring else Role.OPEN, []))
            axes = 3 if token[3] and not only_m else 2
            position: Position = [float(token[axis + 1]) for axis in range(axes)]
            feature.runs[-1][1].append(position)
            feature.own[1].extend(
                (offset + token.start(axis + 1), offset + token.end(axis + 1), position, axis) for axis in range(axes)
            )


def _written(feature: Feature, layer: MovingLayer, moves_z: bool) -> str:
    text, numbers = feature.own
    pieces = []
    done = 0
    for start, end, position, axis in numbers:
        if axis < 2 or moves_z:
            pieces += [text[done:start], f"{position[axis]:.{layer.decimals if axis < 2 else 4}f}"]
            done = end
    # The frame has changed, and so must the code that PostGIS reads.
    srid = f"SRID={epsg_code(layer.crs) or 0};" if numbers else None
    moved = "".join([*pieces, text[done:]])
    return re.sub(rf"(?i)SRID=\d+;(?={_START})", srid, moved) if srid and "=" in moved else moved
