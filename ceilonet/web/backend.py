"""What the site needs to know from the command that runs it, `run` or `serve`."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Backend:
    """The parent process's state, which `web.process` keeps up to date while the site runs."""

    url: str  # The URL of the database.
    names: list[str] | None = None  # The stations to show; None shows all in the database.
    database_up: bool = True  # If false, requests are refused without trying the database.
    trouble: Callable[[], str | None] = lambda: None  # Returns the fault that /healthz reports.
    metrics: Callable[[], bytes | None] | None = None  # Returns /metrics, or None on a timeout.
