"""A profile's samples as bytes, without loss. The first byte names the packing."""

import numpy as np

from ceilonet.arrays import Array, Floats

#: Little-endian types by their first byte. Telegram counts mostly fit two bytes.
_PACKINGS = {0: "<f4", 1: "<i2"}


def pack(values: Floats | None, count: int) -> Array:
    packed = np.full(count, b"", object)
    if values is None or not values.shape[1]:
        return packed
    with np.errstate(invalid="ignore"):
        short = values.astype(_PACKINGS[1])
    fits = (short == values).all(axis=1)
    for row, small in enumerate(fits.tolist()):
        samples = short[row] if small else values[row].astype(_PACKINGS[0], copy=False)
        packed[row] = bytes([small]) + samples.tobytes()
    return packed


def unpack(packed: Array, gates: int) -> Floats:
    values = np.empty((len(packed), gates), np.float32)
    for row, data in enumerate(packed.tolist() if gates else ()):
        values[row] = np.frombuffer(data, _PACKINGS[data[0]], offset=1)
    return values
