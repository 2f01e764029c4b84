"""Trimming of a classic NetCDF file to its complete records.

The NetCDF library opens a file that was cut short and invents the missing records, so the size is
checked against the header here. Layout: NetCDF Users Guide, "File Format Specifications".
"""

import math

from ceilonet.model.errors import ReadError

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
# Zeros to append to a file in memory, as the NetCDF library may read beyond the end of its header.
_PADDING = bytes(16_384)
_MAX_ITEMS = 8192  # A longer list of dimensions, attributes or variables shows a damaged header.
_BROKEN = "the NetCDF header is cut short or damaged"


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 4
        self.count_bytes = 8 if data[3] == 5 else 4
        self.offset_bytes = 4 if data[3] == 1 else 8

    def integer(self, size: int) -> int:
        self.at += size
        if self.at > len(self.data):
            raise ReadError(_BROKEN)
        return int.from_bytes(self.data[self.at - size : self.at])

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def items(self, tagged: bool = True) -> range:
        if tagged:
            self.integer(4)
        if (count := self.count()) > _MAX_ITEMS:
            raise ReadError(_BROKEN)
        return range(count)

    def skip(self, item_bytes: int = 1) -> None:
        size = self.count() * item_bytes
        self.at += _padded(size)

    def type_bytes(self) -> int:
        if (code := self.integer(4)) not in _TYPE_BYTES:
            raise ReadError(_BROKEN)
        return _TYPE_BYTES[code]

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(self.type_bytes())


def complete_records(data: bytes) -> tuple[bytes, int]:
    """Return a file without its incomplete records, and the number of records that were removed."""
    header = _Header(data)
    declared = header.count()
    lengths = []
    for _ in header.items():
        header.skip()
        lengths.append(header.count())
    header.skip_attributes()

    fixed_end = 0
    slots = []  # The byte offset and size of each variable that grows with time.
    for _ in header.items():
        header.skip()
        dimensions = [header.count() for _ in header.items(tagged=False)]
        if any(dimension >= len(lengths) for dimension in dimensions):
            raise ReadError(_BROKEN)
        shape = [lengths[dimension] for dimension in dimensions]
        header.skip_attributes()
        size = header.type_bytes() * math.prod(length for length in shape if length)
        header.count()
        begin = header.integer(header.offset_bytes)
        if shape and shape[0] == 0:
            slots.append((begin, size))
        else:
            fixed_end = max(fixed_end, begin + size)
    if len(data) < fixed_end:
        raise ReadError(f"the NetCDF file is cut short: {len(data):,} of {fixed_end:,} bytes")
    if not slots:
        return data + _PADDING, 0

    stride = sum(_padded(size) for _, size in slots) if len(slots) > 1 else slots[0][1]
    first_end = max(begin + size for begin, size in slots)
    present = max(0, (len(data) - first_end) // stride + 1)
    if declared == 256**header.count_bytes - 1:  # All bits set means an unknown number of records.
        declared = present
    complete = min(present, declared)
    count = complete.to_bytes(header.count_bytes)
    trimmed = b"".join((data[:4], count, memoryview(data)[4 + len(count) :], _PADDING))
    return trimmed, declared - complete
