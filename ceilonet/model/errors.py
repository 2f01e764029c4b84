"""The errors that are shown to the user as a message instead of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

#: Similarity (difflib's ratio) from which a name counts as misspelt. One wrong letter in four gives
#: 0.75; unrelated keys reach about 0.6.
_MIN_SIMILARITY = 0.7


class CeilonetError(Exception):
    """An error in the data, or in a service such as the database."""


class ReadError(CeilonetError):
    """An error for a file from which no profile can be read."""

    def __init__(self, cause: str, path: object = None) -> None:
        super().__init__(cause, path)
        self.cause = cause
        self.path = path

    def __str__(self) -> str:
        return self.cause if self.path is None else f"{self.path}: {self.cause}"


class ConfigError(CeilonetError):
    """An error in the arguments or in the configuration."""


def suggestion(typed: str, choices: Iterable[str], listing: bool = True) -> str:
    """Return the end of a message about an unknown name.

    The text suggests the valid name that `typed` misspells or abbreviates. If there is none, the
    text lists the valid names, unless `listing` is false.
    """
    valid = {choice.lower(): choice for choice in choices}
    close = get_close_matches(typed.lower(), valid, 1, _MIN_SIMILARITY)
    close = close or [name for name in valid if name.startswith(typed.lower())]
    if close:
        return f"; did you mean '{valid[close[0]]}'?"
    listed = ", ".join(list(valid.values())[:20]) + (", ..." if len(valid) > 20 else "")
    return f"; choose from {listed}" if valid and listing else ""
