"""Compression of each profile's samples into bytes.

The first byte gives the encoding, and the second a binary exponent plus 128. Integers that fit two
bytes, as most telegram counts do, are kept exactly. Other values keep 11 significant bits, as
float16 times a power of two where that loses nothing more, and otherwise as float32.
"""

import zlib

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.profiles import round_to_stored_bits

# The codes of the sample encodings are stored in the database, and must never change.
_FLOAT32 = 0
_INT16 = 1
_FLOAT16 = 2
#: A profile's maximum is scaled to just under 2^15, which leaves float16 nine decades below it.
_TOP_EXPONENT = 15


def _compress(pairs: Array) -> bytes:
    """Return 16-bit values as raw low bytes, which are noise, and Huffman-coded high bytes."""
    planes = pairs.view(np.uint8)
    coder = zlib.compressobj(1, wbits=-9, memLevel=6, strategy=zlib.Z_HUFFMAN_ONLY)
    return planes[0::2].tobytes() + coder.compress(planes[1::2].tobytes()) + coder.flush()


def pack(values: Floats | None, count: int) -> Array:
    """Return the compressed bytes of each of `count` profiles, given samples (profile, gate)."""
    packed = np.full(count, b"", object)
    if values is None or not values.shape[1]:
        return packed
    rounded = round_to_stored_bits(values)
    with np.errstate(all="ignore"):
        short = np.ascontiguousarray(values, "<i2")
        greatest = np.fmax.reduce(np.abs(rounded), axis=1)
        exponent = (np.frexp(greatest)[1] - _TOP_EXPONENT).clip(-100, 100)
        scale = np.ldexp(np.float32(1), exponent)[:, None]
        half = (rounded / scale).astype("<f2")
        exact = ((half * scale == rounded) | np.isnan(rounded)).all(axis=1)
    integral = (short == values).all(axis=1)
    for row, power in enumerate(exponent.tolist()):
        if integral[row]:
            # Zigzag encoding gives small values of either sign a high byte of zero.
            packed[row] = bytes([_INT16, 128]) + _compress((short[row] << 1) ^ (short[row] >> 15))
        elif exact[row]:
            packed[row] = bytes([_FLOAT16, power + 128]) + _compress(half[row])
        else:
            packed[row] = bytes([_FLOAT32, 128]) + rounded[row].astype("<f4").tobytes()
    return packed


def unpack(packed: Array, gates: int) -> Floats:
    """Return the samples (profile, gate) of packed profiles, as float32."""
    if not gates:
        return np.empty((len(packed), 0), np.float32)
    planes = np.zeros((len(packed), 2, gates), np.uint8)
    kind, power = np.array([tuple(data[:2]) for data in packed.tolist()], int).reshape(-1, 2).T
    for row in np.flatnonzero(kind != _FLOAT32).tolist():
        data = packed[row]
        both = data[2 : 2 + gates] + zlib.decompress(data[2 + gates :], -9)
        planes[row] = np.frombuffer(both, np.uint8).reshape(2, gates)
    pairs = planes[:, 1].astype(np.uint16) << 8 | planes[:, 0]
    values = np.empty((len(packed), gates), np.float32)
    short, half = pairs[kind == _INT16], kind == _FLOAT16
    values[kind == _INT16] = ((short >> 1) ^ -(short & 1)).view(np.int16)
    values[half] = pairs[half].view(np.float16) * np.ldexp(np.float32(1), power[half, None] - 128)
    for row in np.flatnonzero(kind == _FLOAT32).tolist():
        values[row] = np.frombuffer(packed[row], "<f4", offset=2)
    return values
