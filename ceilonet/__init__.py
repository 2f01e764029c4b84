"""Ceilometer processing. The public interface is what this module exports."""

from typing import TYPE_CHECKING, Any

from ceilonet.model.errors import ConfigError, ReadError
from ceilonet.version import __version__

if TYPE_CHECKING:
    from ceilonet.api import process, read

__all__ = ["ConfigError", "ReadError", "__version__", "process", "read"]


def __getattr__(name: str) -> Any:
    # `api` is imported on first use, because it loads xarray, which would slow every command.
    if name in ("process", "read"):
        from ceilonet import api

        return getattr(api, name)
    raise AttributeError(f"module 'ceilonet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
