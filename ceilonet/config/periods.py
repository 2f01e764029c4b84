"""The merging of the network's periods into those of a station."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from ceilonet.config.keys import Period
from ceilonet.model.configuration.aerosol_types import EPISODE_TYPES


def _as_episode(retrieval: dict[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    """Confine a period's dust, smoke or ash to the tracked layers, unless it says otherwise."""
    if retrieval.get("aerosol_type") not in EPISODE_TYPES or "background_type" in usual:
        return retrieval
    kind = usual.get("aerosol_type", "urban")
    return {"background_type": "urban" if kind == "volcanic_ash" else kind} | retrieval


def merged(
    network: Sequence[Period], own: Sequence[Period], usual: Mapping[str, Any]
) -> Iterator[Period]:
    """Yield periods that do not overlap. Where both have a key, the station's period wins.

    `usual` holds the station's retrieval settings outside the periods.
    """
    periods = [*network, *own]
    for start, end in pairwise(sorted({t for one in periods for t in (one.start, one.to)})):
        keys: dict[str, Any] = {}
        retrieval: dict[str, Any] = {}
        for period in (one for one in periods if one.start <= start < one.to):
            keys |= period.model_dump(exclude_none=True)
            retrieval |= period.retrieval
        if keys:
            keys |= {"start": start, "to": end, "retrieval": _as_episode(retrieval, usual)}
            yield Period.model_construct(**keys)
