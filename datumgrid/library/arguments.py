"""What the calls of the Python interface share: the types of their arguments, and what becomes of their findings."""

import os
import warnings
from collections.abc import Iterable
from typing import TypeAlias

from datumgrid.findings import Finding, Outcome, Policy

PathLike: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]


def settled(findings: list[Finding], policy: Policy, stacklevel: int = 3) -> tuple[Finding, ...]:
    """Refuse the call if the policy does, warn of what is marked, and return each finding once."""
    policy.enforce(findings)
    distinct = tuple(dict.fromkeys(findings))
    for finding in distinct:
        if finding.outcome is Outcome.MARKED:
            warnings.warn(str(finding), stacklevel=stacklevel)
    return distinct
