"""The weights of the network that finds the mixing layer height."""

import hashlib
import io
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ceilonet.model.arrays import Floats

BUILT_IN = Path(__file__).with_name("weights.npz")


class Weights:
    """A model file: a NumPy archive of numbers, which is never unpickled."""

    def __init__(self, name: str, content: bytes) -> None:
        self.content = content
        #: The model's name in the provenance: its file's name and the start of its SHA-256.
        self.label = f"{name} {hashlib.sha256(content).hexdigest()[:12]}"

    def __repr__(self) -> str:
        return self.label

    @classmethod
    def of(cls, name: str, arrays: Mapping[str, Floats]) -> "Weights":
        file = io.BytesIO()
        halves = {key: values.astype(np.float16) for key, values in arrays.items()}
        np.savez(file, allow_pickle=False, **halves)
        return cls(name, file.getvalue())

    @property
    def arrays(self) -> Mapping[str, Floats]:
        return _arrays(self.content)


@lru_cache(32)
def _arrays(content: bytes) -> dict[str, Floats]:
    with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
        return {name: archive[name].astype(np.float32) for name in archive.files}


@cache
def built_in() -> Weights:
    """Return the model that comes with ceilonet, which was trained on simulation alone."""
    return Weights("built-in", BUILT_IN.read_bytes())
