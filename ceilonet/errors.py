"""The failures that are reported to a user as a message, not a traceback."""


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
