"""The failures that are reported to a user as a message, not a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class CeilonetError(Exception):
    """A failure of data or service."""


class ReadError(CeilonetError):
    """A file from which no profile can be read."""

    def __init__(self, cause: str, path: object = None) -> None:
        super().__init__(cause, path)
        self.cause = cause
        self.path = path

    def __str__(self) -> str:
        return self.cause if self.path is None else f"{self.path}: {self.cause}"


class ConfigError(CeilonetError):
    """A wrong call or configuration."""


def nearest(typed: str, choices: Iterable[str], listing: bool = True) -> str:
    """The end of a message about an unknown name: the nearest right one, or else a few of them."""
    known = {choice.lower(): choice for choice in choices}
    close = get_close_matches(typed.lower(), known, 1, 0.5)
    close = close or [name for name in known if name.startswith(typed.lower()[:3])]
    if close:
        return f"; did you mean '{known[close[0]]}'?"
    some = ", ".join(list(known.values())[:20]) + (", ..." if len(known) > 20 else "")
    return f"; choose from {some}" if known and listing else ""
