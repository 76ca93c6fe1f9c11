"""Naming a model's deployment."""

import unicodedata
from itertools import count

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter

_LONGEST_NAME = 80


def name_of(title: str) -> str:
    """Return a model's title as one word, in any script."""
    letters = (letter if unicodedata.category(letter)[0] in "LMN" else " " for letter in title.lower())
    return "-".join("".join(letters).split())[:_LONGEST_NAME] or "model"


def claim_deployment(title: str, out: str) -> str:
    """Return the name of an output folder's deployment, and delete any that `serve` made for it under another.

    The name is the title's, with a number if another folder or a work pool has that on this server.
    """
    with get_client(sync_client=True) as client:
        deployments = client.read_deployments(flow_filter=FlowFilter.model_validate({"name": {"any_": ["datumgrid"]}}))
        ours = [other for other in deployments if other.parameters.get("out") == out and not other.work_pool_name]
        taken = {other.name for other in deployments if other not in ours}
        names = (name_of(title) + (f"-{number}" if number > 1 else "") for number in count(1))
        name = next(name for name in names if name not in taken)
        for earlier in ours:
            if earlier.name != name:
                client.delete_deployment(earlier.id)
    return name
