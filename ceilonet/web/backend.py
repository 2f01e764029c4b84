"""What the site needs to know from the command that runs it, `run` or `serve`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ceilonet.model.configuration.weights import Weights


def _no_trouble() -> None:
    return None


@dataclass
class Backend:
    """The state of the daemon or of `serve`, which `web.process` keeps current for the site."""

    url: str  # The URL of the database.
    weights: Sequence[Weights] = ()  # The configured models, which explain a mixing layer height.
    config: Path | None = None  # The configuration file, which the suggested commands name.
    names: list[str] | None = None  # The stations that the site shows; None means all stored ones.
    database_up: bool = True  # Whether the database is up. If not, requests for data fail at once.
    trouble: Callable[[], str | None] = _no_trouble  # Source of the fault for /healthz.
    metrics: Callable[[], bytes | None] | None = None  # Source of /metrics; it may time out (None).
