"""What a run notices, and what becomes of each thing. docs/findings.md gives users the same list."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import Self

from datumgrid.errors import InputError, list_problems, suggest


class Outcome(StrEnum):
    """What a run does about a finding."""

    FOLLOWED = "followed"  # it settles how to read the input, and the reading line says so
    REFUSED = "refused"  # the whole run would be wrong, or would lose something
    MARKED = "marked"  # it is true of single points, which carry it into the output
    NOTED = "noted"  # book-keeping, for the summary or the report


class Kind(Enum):
    """A kind of finding. Its name is a contract: users write it after --accept, and releases store it."""

    ENCODING = "encoding", Outcome.FOLLOWED
    BUDDHIST_YEAR = "buddhist-year", Outcome.FOLLOWED
    ZONE_COLUMN = "zone-column", Outcome.FOLLOWED
    STATED_UNIT = "stated-unit", Outcome.FOLLOWED
    EXACT_COLUMNS = "exact-columns", Outcome.FOLLOWED
    HEIGHT_COLUMN = "height-column", Outcome.FOLLOWED
    LAYOUT = "layout", Outcome.FOLLOWED
    SEA_LEVEL_HEIGHTS = "sea-level-heights", Outcome.FOLLOWED
    BETTER_METHOD = "better-method", Outcome.FOLLOWED

    DATUM = "datum", Outcome.REFUSED
    ITRF = "itrf", Outcome.REFUSED
    TARGET_FRAME = "target-frame", Outcome.REFUSED
    EPOCH = "epoch", Outcome.REFUSED
    OWN_VELOCITIES = "own-velocities", Outcome.REFUSED
    ZONE = "zone", Outcome.REFUSED
    AXIS_ORDER = "axis-order", Outcome.REFUSED
    UNIT = "unit", Outcome.REFUSED
    HEIGHT_UNIT = "height-unit", Outcome.REFUSED
    HEIGHT_KIND = "height-kind", Outcome.REFUSED
    ANGLES = "angles", Outcome.REFUSED
    TWO_POSITIONS = "two-positions", Outcome.REFUSED
    TWO_TABLES = "two-tables", Outcome.REFUSED
    WGS84_FORMAT = "wgs84-format", Outcome.REFUSED
    OPERATION = "operation", Outcome.REFUSED
    MODEL_FRAMES = "model-frames", Outcome.REFUSED
    GEOID = "geoid", Outcome.REFUSED
    GEOID_SIDE = "geoid-side", Outcome.REFUSED
    NO_VELOCITY = "no-velocity", Outcome.REFUSED
    TWO_MODELS = "two-models", Outcome.REFUSED
    DOUBTED_RELEASE = "doubted-release", Outcome.REFUSED
    LOST_VALUES = "lost-values", Outcome.REFUSED
    UNMOVED = "unmoved", Outcome.REFUSED
    BLOCK = "block", Outcome.REFUSED

    SWAPPED_FILES = "swapped-files", Outcome.REFUSED
    WRONG_CRS = "wrong-crs", Outcome.REFUSED
    NO_SHIFT = "no-shift", Outcome.REFUSED
    PLATE = "plate", Outcome.REFUSED
    VELOCITY_AXES = "velocity-axes", Outcome.REFUSED
    ROTATION = "rotation", Outcome.REFUSED
    BENCHMARKS = "benchmarks", Outcome.REFUSED
    UNKNOWN_STATION = "unknown-station", Outcome.REFUSED
    RMSE = "rmse", Outcome.REFUSED
    SERIES = "series", Outcome.REFUSED
    CHANGE = "change", Outcome.REFUSED
    OTHER_FRAMES = "other-frames", Outcome.REFUSED
    UNSIGNED = "unsigned", Outcome.REFUSED
    FAILED_CHECK = "failed-check", Outcome.REFUSED

    EXTRAPOLATED = "extrapolated", Outcome.MARKED
    OUTSIDE = "outside", Outcome.MARKED
    EARTHQUAKE = "earthquake", Outcome.MARKED
    UNREAD_HEIGHT = "unread-height", Outcome.MARKED
    THIN_SOLUTION = "thin-solution", Outcome.MARKED
    WITHDRAWN = "withdrawn", Outcome.MARKED
    WEAK_NETWORK = "weak-network", Outcome.MARKED

    LEFT_OUT = "left-out", Outcome.NOTED
    BLUNDER = "blunder", Outcome.NOTED
    STATIONS = "stations", Outcome.NOTED
    WEIGHTS = "weights", Outcome.NOTED
    METHODS = "methods", Outcome.NOTED
    ACCURACY = "accuracy", Outcome.NOTED
    OTHER_SOFTWARE = "other-software", Outcome.NOTED
    ROUTE = "route", Outcome.NOTED
    HEIGHTS = "heights", Outcome.NOTED
    HEIGHT_OFFSET = "height-offset", Outcome.NOTED
    OLD_VALUES = "old-values", Outcome.NOTED
    FORMAT = "format", Outcome.NOTED
    UNCHECKED = "unchecked", Outcome.NOTED
    RELEASE = "release", Outcome.NOTED

    def __init__(self, label: str, outcome: Outcome) -> None:
        self.label = label
        self.outcome = outcome

    @property
    def can_be_accepted(self) -> bool:
        """Whether a user may overrule it. Files that fail their own cross-check are never published."""
        if self in (Kind.EARTHQUAKE, Kind.SEA_LEVEL_HEIGHTS):
            return True
        return self.outcome is Outcome.REFUSED and self is not Kind.FAILED_CHECK


KINDS_BY_NAME = {kind.label: kind for kind in Kind}
ACCEPTABLE_NAMES = [kind.label for kind in Kind if kind.can_be_accepted]
OF_ONE_BUILD = frozenset({Kind.CHANGE, Kind.OTHER_FRAMES, Kind.UNSIGNED})  # they concern the release before it
_REFUSED_IF_STRICT = Kind.EXTRAPOLATED, Kind.WEAK_NETWORK


@dataclass(frozen=True)
class Finding:
    """One thing that a run noticed."""

    kind: Kind
    text: str
    source: str = ""  # the file that it is about, if it is about one

    @property
    def name(self) -> str:
        return self.kind.label

    @property
    def outcome(self) -> Outcome:
        return self.kind.outcome

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


class RefusalError(InputError):
    """A run was refused for its `findings`."""

    def __init__(self, message: str, findings: Iterable[Finding] = ()) -> None:
        super().__init__(message)
        self.findings = tuple(findings)


def acceptable_kind(name: str) -> Kind:
    """Return the kind of finding that a user names in order to overrule it."""
    if name not in ACCEPTABLE_NAMES:
        raise InputError(f"{name!r} is not a finding that can be accepted. {suggest(name, ACCEPTABLE_NAMES)}")
    return KINDS_BY_NAME[name]


@dataclass(frozen=True)
class Policy:
    """What the user has said about findings: which are accepted, and whether `extrapolated` is refused too."""

    accepted: frozenset[Kind] = frozenset()
    strict: bool = False

    @classmethod
    def of(cls, names: str | Iterable[str] = (), strict: bool = False) -> Self:
        """Return the policy that accepts the findings with these names."""
        names = [names] if isinstance(names, str) else names
        return cls(frozenset(map(acceptable_kind, names)), strict)

    @property
    def accepted_names(self) -> list[str]:
        return sorted(kind.label for kind in self.accepted)

    def refuses(self, kind: Kind) -> bool:
        if kind.outcome is Outcome.REFUSED:
            return kind not in self.accepted
        return self.refuses_as_strict(kind)

    def refuses_as_strict(self, kind: Kind) -> bool:
        return self.strict and kind in _REFUSED_IF_STRICT

    def objections(self, findings: Iterable[Finding]) -> list[str]:
        """Return a message for each finding that stops the run, with the way to overrule it."""
        return [_objection(finding) for finding in dict.fromkeys(findings) if self.refuses(finding.kind)]

    def enforce(self, findings: Iterable[Finding]) -> None:
        """Raise a RefusalError if any of the findings stops the run."""
        if refused := [finding for finding in findings if self.refuses(finding.kind)]:
            raise RefusalError(list_problems(self.objections(refused)), refused)


DEFAULT_POLICY = Policy()


def _objection(finding: Finding) -> str:
    if finding.outcome is not Outcome.REFUSED:
        return f"{finding} A strict run refuses that."
    if not finding.kind.can_be_accepted:
        return str(finding)
    return f"{finding} To go on all the same, add --accept {finding.name}."


def with_followed(reading: str, findings: Iterable[Finding]) -> str:
    """Return the line that tells how a file was read, with the evidence that the reading followed."""
    followed = dict.fromkeys(finding.text for finding in findings if finding.outcome is Outcome.FOLLOWED)
    if not followed:
        return reading
    sentences = (text[0].upper() + text[1:] for text in followed)
    return " ".join([reading.removesuffix(".") + ".", *sentences])


def without(findings: Iterable[Finding], *kinds: Kind) -> list[Finding]:
    """Return the findings that are of none of these kinds."""
    return [finding for finding in findings if finding.kind not in kinds]


def not_followed(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings that the reading line does not tell, each once."""
    return [finding for finding in dict.fromkeys(findings) if finding.outcome is not Outcome.FOLLOWED]
