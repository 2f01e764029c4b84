"""A profile's samples as bytes. The first byte names the packing.

Whole numbers that fit two bytes, as most telegram counts do, are kept exactly. Others keep the 11
bits of `profiles.significant`: as float16 times a power of two, or else as float32.
"""

import zlib

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.profiles import significant

_SINGLE, _SHORT, _HALF = range(3)
#: A row's greatest value is scaled to just under 2^15, which leaves nine decades below it.
_TOP_EXPONENT = 15


def _squeezed(pairs: Array) -> bytes:
    """Two-byte values: the low bytes are noise, and the high ones take few values."""
    planes = pairs.view(np.uint8)
    coder = zlib.compressobj(1, wbits=-9, memLevel=6, strategy=zlib.Z_HUFFMAN_ONLY)
    return planes[0::2].tobytes() + coder.compress(planes[1::2].tobytes()) + coder.flush()


def pack(values: Floats | None, count: int) -> Array:
    packed = np.full(count, b"", object)
    if values is None or not values.shape[1]:
        return packed
    rounded = significant(values)
    with np.errstate(all="ignore"):
        short = np.ascontiguousarray(values, "<i2")
        greatest = np.fmax.reduce(np.abs(rounded), axis=1)
        exponent = (np.frexp(greatest)[1] - _TOP_EXPONENT).clip(-100, 100)
        scale = np.ldexp(np.float32(1), exponent)[:, None]
        half = (rounded / scale).astype("<f2")
        exact = ((half * scale == rounded) | np.isnan(rounded)).all(axis=1)
    whole = (short == values).all(axis=1)
    for row, power in enumerate(exponent.tolist()):
        if whole[row]:
            # Interleaving the signs makes the high byte of small values 0.
            packed[row] = bytes([_SHORT, 128]) + _squeezed((short[row] << 1) ^ (short[row] >> 15))
        elif exact[row]:
            packed[row] = bytes([_HALF, power + 128]) + _squeezed(half[row])
        else:
            packed[row] = bytes([_SINGLE, 128]) + rounded[row].astype("<f4").tobytes()
    return packed


def unpack(packed: Array, gates: int) -> Floats:
    if not gates:
        return np.empty((len(packed), 0), np.float32)
    planes = np.zeros((len(packed), 2, gates), np.uint8)
    kind, power = np.array([tuple(data[:2]) for data in packed.tolist()], int).reshape(-1, 2).T
    for row in np.flatnonzero(kind != _SINGLE).tolist():
        data = packed[row]
        both = data[2 : 2 + gates] + zlib.decompress(data[2 + gates :], -9)
        planes[row] = np.frombuffer(both, np.uint8).reshape(2, gates)
    pairs = planes[:, 1].astype(np.uint16) << 8 | planes[:, 0]
    values = np.empty((len(packed), gates), np.float32)
    short, half = pairs[kind == _SHORT], kind == _HALF
    values[kind == _SHORT] = ((short >> 1) ^ -(short & 1)).view(np.int16)
    values[half] = pairs[half].view(np.float16) * np.ldexp(np.float32(1), power[half, None] - 128)
    for row in np.flatnonzero(kind == _SINGLE).tolist():
        values[row] = np.frombuffer(packed[row], "<f4", offset=2)
    return values
