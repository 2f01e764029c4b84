"""The import of the libraries that only some formats need."""

import importlib
from typing import Any

from ceilonet.model.errors import CeilonetError


def require(module: str, extra: str) -> Any:
    """Return a module that one of ceilonet's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise CeilonetError(
            f"{module} is missing: install ceilonet with the extra '{extra}'"
        ) from None
