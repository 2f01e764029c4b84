"""Reading of the model files that the setting `mlh_model` names."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ceilonet.model.configuration.weights import Weights
from ceilonet.model.errors import ConfigError
from ceilonet.retrieval.mixing_height import network


def read(path: Path) -> Weights:
    """Return the weights in a file from `ceilonet train`, or raise an error that names the file."""
    try:
        weights = Weights(path.name, path.read_bytes())
        arrays = weights.arrays
    except OSError as error:
        raise ConfigError(f"mlh_model: {path}: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile):
        raise ConfigError(f"mlh_model: {path}: it is not a model from `ceilonet train`") from None
    if {name: values.shape for name, values in arrays.items()} != network.shapes():
        raise ConfigError(f"mlh_model: {path}: it does not fit this release's network")
    if not all(np.isfinite(values).all() for values in arrays.values()):
        raise ConfigError(f"mlh_model: {path}: some of its weights are not numbers")
    return weights


def named_in(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the distinct values of `mlh_model` in these tables of retrieval settings."""
    return list(dict.fromkeys(table["mlh_model"] for table in tables if table.get("mlh_model")))
