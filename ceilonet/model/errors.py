"""The failures that are reported to a user as a message, not a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

#: Similarity (difflib's ratio) from which a name counts as misspelt. One wrong letter in four gives
#: 0.75; unrelated keys reach about 0.6.
_MIN_SIMILARITY = 0.7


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


def suggestion(typed: str, choices: Iterable[str], listing: bool = True) -> str:
    """Return the end of a message about an unknown name.

    It suggests the valid name that `typed` misspells or abbreviates. If there is none, it lists
    the valid names, unless `listing` is false.
    """
    known = {choice.lower(): choice for choice in choices}
    close = get_close_matches(typed.lower(), known, 1, _MIN_SIMILARITY)
    close = close or [name for name in known if name.startswith(typed.lower())]
    if close:
        return f"; did you mean '{known[close[0]]}'?"
    some = ", ".join(list(known.values())[:20]) + (", ..." if len(known) > 20 else "")
    return f"; choose from {some}" if known and listing else ""
