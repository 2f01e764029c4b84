"""The tracker's fitted numbers. Those that a station may need to change are `Settings`.

They are in parameters.json, which `python -m benchmarks.fit` writes: it fits them to simulated
and real days, and scores them on others.
"""

import json
from pathlib import Path
from typing import NamedTuple

from ceilonet.retrieval.mixing_height.prior import REGIMES

FILE = Path(__file__).with_suffix(".json")


class Moves(NamedTuple):
    """What the height does in five minutes. Chances are relative to that of wandering."""

    #: Deviation of an ordinary move: so many m, and this share of the height.
    wander: float
    wander_share: float
    #: Chance and mean size in m of a rise, and of a fall.
    rise: float
    rise_size: float
    fall: float
    fall_size: float
    #: Chances of any other height, as when another air mass arrives or mixing ends.
    jump_up: float
    jump_down: float


class Parameters(NamedTuple):
    #: Of each term in `likelihood`, for each of PHASES.
    weights: dict[str, tuple[float, ...]]
    #: For each of REGIMES.
    moves: tuple[Moves, ...]


def load() -> Parameters:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    weights = {name: tuple(own) for name, own in stored["weights"].items()}
    return Parameters(weights, tuple(Moves(**stored["moves"][regime]) for regime in REGIMES))


TRACKER = load()
