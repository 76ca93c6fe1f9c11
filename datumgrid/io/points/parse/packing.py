"""How likely it is that decimal degrees look, by chance, like packed degrees, minutes and seconds.

In a packed angle, the tens of the minutes and of the seconds never pass 5. The points of one survey lie close together,
so they are not separate trials: each run of digits counts once, by how easily it could have missed 6 to 9. Decimals
that repeat, as at the nodes of a half-degree grid, count once too.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

LARGEST_CHANCE = 1e-3

Number = tuple[str, str, str]  # its axis, its whole degrees, and its digits after the point


def chance_of_minutes(numbers: Sequence[Number]) -> float | None:
    """Return the chance that the first decimals all stay under 6, or None if one does not."""
    return _chance(numbers, 0)


def chance_of_seconds(numbers: Sequence[Number]) -> float | None:
    """Return the same for the third decimals."""
    return _chance(numbers, 2)


def _chance(numbers: Sequence[Number], place: int) -> float | None:
    runs = defaultdict[Number, list[int]](list)
    seen = set[tuple[str, str]]()
    for axis, whole, written in numbers:
        decimals = written.rstrip("0")
        digit = int(decimals[place : place + 1] or 0)
        if digit > 5:
            return None
        if len(decimals) > place and (axis, decimals) not in seen:
            seen.add((axis, decimals))
            runs[axis, whole, decimals[:place]].append(digit)
    # A run that spans n digits has 7 - n of its ten possible places within 0 to 5.
    return math.prod((6 - max(digits) + min(digits)) / 10 for digits in runs.values())
