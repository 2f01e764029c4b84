"""The import of the libraries that only some formats need."""

import importlib
from typing import Any

from ceilonet.model.errors import CeilonetError


class MissingExtraError(CeilonetError):
    """An error for a format whose library is not installed."""


def require(module: str, extra: str) -> Any:
    """Return a module that one of ceilonet's extras installs."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # ecCodes raises the latter without its C library.
        raise MissingExtraError(
            f"{module} cannot be imported ({error}): install ceilonet with the extra '{extra}'"
        ) from None
