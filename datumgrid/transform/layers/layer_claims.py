"""Holding what a layer says of itself to what the run assumes: its stamp, its CRS, its epoch and its attributes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.dates import DateColumn
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, format_year
from datumgrid.io.grids.published.known_shifts import lies_far_from_wgs_84
from datumgrid.io.layers.layer_crs import CrsLabel, LayerCrs
from datumgrid.io.layers.shapes import Record
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.date_columns import epoch_columns
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.georeference.assumptions import (
    against_epoch,
    against_frame,
    against_own_epochs,
    against_projection,
)
from datumgrid.io.points.georeference.claims import Claim, Source, claim_in, claims_in_column, is_headed_as_frames
from datumgrid.io.points.georeference.epochs import other_years
from datumgrid.io.points.totals import Spread
from datumgrid.transform.layers.run import ELLIPSOIDAL_Z, LEVELLED_Z, TransformRun

_SAMPLE_FEATURES = 200
_MOST_VALUES = 200


def check_stamps(records: Sequence[str], run: TransformRun) -> None:
    """Find where an earlier run's record names another frame or epoch than this run starts from."""
    claims = [claim_in(text, Source.TITLE, tuple(run.pipeline.frames)) for text in records]
    LayerClaims(run, CrsLabel()).hold(claims)


def against_wgs_84_output(format_name: str, run: TransformRun) -> Iterator[Finding]:
    """Find a result that lies far from WGS 84, on its way into a format that every program takes for that."""
    goal = run.pipeline.goal.frame
    if lies_far_from_wgs_84(goal):
        text = (
            f"{format_name} is WGS 84 by definition, but the result is in {goal.name}, so every map would misplace it."
        )
        yield Finding(Kind.WGS84_FORMAT, f"{text} Write a .gpkg.")


class LayerClaims:
    """What one layer says, batch by batch."""

    def __init__(self, run: TransformRun, label: CrsLabel, source: LayerCrs | None = None) -> None:
        self._run = run
        self._label = label
        self._source = source
        has_own_epochs = run.pipeline.start.column is not None
        self._assumed = run.pipeline.assumed(np.empty(0) if has_own_epochs else None)
        self._watched: list[str] | None = None  # the attributes that speak of the frame or the epoch
        self._named: set[str] = set()
        self._is_labelled_as_start = False

    def check_label(self) -> None:
        """Hold the CRS, the coordinate epoch and any titles to the run, and the two projection flags too."""
        run, label = self._run, self._label
        self.hold(
            [claim_in(text, Source.TITLE, self._assumed.frames) for text in label.titles if not run.is_frame_recorded]
        )
        self._add(self._against_crs())
        self._add(self._against_coordinate_epoch())
        is_frame_known = run.is_frame_recorded or self._is_labelled_as_start
        run.log.add(*run.pipeline.input_crs_findings("--projection", run.options.projection, is_frame_known))
        run.log.add(*run.pipeline.output_crs_findings("--out-projection", run.options.out_projection))

    def check_attributes(self, records: Callable[[], Iterable[Record]]) -> None:
        """Hold a batch's attributes to the run. The first features show which of them say anything."""
        if self._watched is None and (sample := list(islice(filter(None, records()), _SAMPLE_FEATURES))):
            self._watched = self._telling_attributes(sample)
        if not self._watched or self._run.is_frame_recorded:  # in our own result, the attributes are the input's
            return
        cells = _cells_by_name(records(), self._watched)
        claims = [claim for name in cells for claim in self._claims_in(name, cells[name])]
        self.hold([claim for claim in claims if claim.record] or claims)
        if self._run.is_frame_recorded:
            return
        for name in self._epoch_attributes(self._watched):
            column = DateColumn(name, self._run.options.dates)
            texts, which = np.unique(cells[name], return_inverse=True)
            years = other_years(texts.tolist(), column, self._assumed.frame)[which]
            spread = Spread().including(years[~np.isnan(years)])
            if finding := against_own_epochs(spread, f"column:{name}", self._assumed):
                self._add_once([(name, finding)])

    def hold(self, claims: list[Claim]) -> None:
        """Add a finding for each frame, epoch or zone that the claims name in place of the run's."""
        found = list(against_frame(claims, self._assumed))
        if self._is_labelled_as_start:  # an attribute that names the other end tells where the layer came from
            found = [(what, finding) for what, finding in found if finding.kind is not Kind.TARGET_FRAME]
        found += against_epoch(claims, self._assumed)
        if self._source and self._source.projection and not self._label.own_crs:
            found += against_projection(claims, self._source.projection)
        self._add_once(found)
        self._add(self._against_kind_of_z([claim.record.history for claim in claims if claim.record]))
        self._run.is_frame_recorded |= any(claim.record for claim in claims) and not found

    def _against_kind_of_z(self, histories: list[str]) -> Iterator[Finding]:
        """Find a Z that an earlier run has made the other kind of height than this run takes it for."""
        is_taken_as_levelled = self._run.pipeline.geoids.given is not None
        other = ELLIPSOIDAL_Z if is_taken_as_levelled else LEVELLED_Z
        if self._run.options.ellipsoidal_z and any(other in history for history in histories):
            advice = "Leave out --geoid." if is_taken_as_levelled else "Give that geoid as --geoid, or let Z stay."
            yield Finding(Kind.HEIGHT_KIND, f"its record says '{other}', which is not how Z is read here. {advice}")

    def _add_once(self, found: Iterable[tuple[str, Finding]]) -> None:
        for what, finding in found:
            if what not in self._named:
                self._named.add(what)
                self._add([finding])

    def _add(self, findings: Iterable[Finding]) -> None:
        self._run.log.add(*(Finding(finding.kind, finding.text, self._run.label) for finding in findings))

    def _claims_in(self, name: str, cells: list[str]) -> list[Claim]:
        return claims_in_column(name, islice(dict.fromkeys(cells), _MOST_VALUES), self._assumed.frames)

    def _telling_attributes(self, sample: list[Record]) -> list[str]:
        names = list(dict.fromkeys(name for record in sample for name in record))
        cells = _cells_by_name(sample, names)
        if of_places := [
            name for name in names if parse_heading(name).role in ("latitude", "longitude", "easting", "northing")
        ]:
            self._run.find(
                Kind.OLD_VALUES, f"The attributes {', '.join(of_places)} keep their values: only geometries move."
            )
        of_frames = [name for name in names if is_headed_as_frames(name) or self._claims_in(name, cells[name])]
        return list(dict.fromkeys([*of_frames, *self._epoch_attributes(names)]))

    def _epoch_attributes(self, names: list[str]) -> list[str]:
        """Return the attributes that give an epoch which the run does not read. A date may be a deed's."""
        if not self._assumed.has_one_real_epoch:
            return []
        column = self._assumed.column
        of_the_goal = [] if column is None else epoch_columns(names, column)
        return [name for at, name in enumerate(names) if parse_heading(name).when == "epoch" and at not in of_the_goal]

    def _against_crs(self) -> Iterator[Finding]:
        label = self._label
        start = self._assumed.frame
        is_prescribed = bool(label.wgs_84_by) and (label.own_crs is not None or not self._run.options.projection)
        if is_prescribed:
            if lies_far_from_wgs_84(start) and not self._run.is_frame_recorded:
                text = f"{label.wgs_84_by} is WGS 84 by definition, but the coordinates are read as {start.name}."
                yield Finding(Kind.WGS84_FORMAT, f"{text} {self._assumed.advice_for_frame('WGS 84', 'EPSG:4326')}")
            return
        if label.own_crs is None:
            return
        datum = Mention.of_crs(label.own_crs)
        self._is_labelled_as_start = datum.fit(start) is Fit.EXACT and not datum.is_plain_wgs_84
        if datum.is_plain_wgs_84 and not lies_far_from_wgs_84(start):
            return  # a label that is put on anything
        if finding := self._assumed.contradiction("its CRS", datum):
            yield finding

    def _against_coordinate_epoch(self) -> Iterator[Finding]:
        epoch_year, start = self._label.epoch_year, self._assumed.frame
        if epoch_year is None:
            return
        stated = f"it has the coordinate epoch {format_year(epoch_year)}"
        advice = self._assumed.advice_for_epoch(format_year(epoch_year))
        if self._assumed.years is not None:
            yield Finding(Kind.EPOCH, f"{stated}, but each feature is taken to be at its own. {advice}")
        elif start.epoch_year is None:
            yield Finding(Kind.ROUTE, f"{stated}, which was not used, as this run gives {start.name} none.")
        elif abs(epoch_year - start.epoch_year) > SAME_EPOCH_YEARS:
            yield Finding(Kind.EPOCH, f"{stated}, but it is taken to be at {format_year(start.epoch_year)}. {advice}")


def _cells_by_name(records: Iterable[Record], names: Sequence[str]) -> dict[str, list[str]]:
    """Return the values of some attributes as text, without those that are empty."""
    cells: dict[str, list[str]] = {name: [] for name in names}
    for record in records:
        for name in names:
            if (value := record.get(name)) is not None and not isinstance(value, bytes):
                cells[name].append(plain_numerals(str(value).strip()))
    return cells
