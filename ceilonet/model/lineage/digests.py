"""Digests of 64 bits, by which a stored result records the inputs from which it was made."""

import hashlib

import numpy as np

from ceilonet.model.arrays import Array, Ints, Times

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # An odd multiplier that spreads a number over all 64 bits.


def of(*parts: object) -> int:
    """Return the digest of bytes, of arrays, and of other values by their text."""
    digest = hashlib.blake2b(digest_size=8)
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else part
        digest.update(data if isinstance(data, bytes) else f"{data};".encode())
    return int.from_bytes(digest.digest(), signed=True)


def of_records(time: Times, ranks: Ints) -> Array:
    """Return a digest for each record. Their sum is the digest of any set of records."""
    mixed = (time.astype(np.uint64) * _MIXER ^ ranks.astype(np.uint64)) * _MIXER
    return np.asarray(mixed ^ mixed >> np.uint64(32)).view(np.int64)


def added(*digests: int) -> int:
    """Return the digest of the union of sets of records, given the digest of each set."""
    return int(np.array(digests, np.int64).sum())
