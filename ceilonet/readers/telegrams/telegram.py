"""What the telegram formats share: the message record, the checksum and hexadecimal samples."""

import binascii
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.units import FOOT
from ceilonet.readers.base import MAX_GATES, bit_names

CUT = "record cut short"
_ETX = rb"(?:\x03|\^C|<ETX>|\xef\xbf\xbd)"
_CHECKSUM = re.compile(rb"\s*%b?([0-9a-fA-F]{4})" % _ETX)
_NO_CHECKSUM = re.compile(rb"\s*%b(?=-?\d{1,4}[-./:]|\s|\Z)" % _ETX)
_LINE_END = re.compile(rb"[\r\n]*")


class Broken(Exception):
    """A record that is lost. The message is the reason, by which such records are counted."""


class Layout(NamedTuple):
    """What makes messages stackable into one array."""

    model: str
    firmware: str
    gates: int = 0
    gate_length: float = 0.0
    digits: int = 5


@dataclass(slots=True)
class Message:
    layout: Layout
    #: Values for the fields of `profiles.RECORD` that the message carries.
    values: dict[str, object] = field(default_factory=dict)
    #: The samples with two hexadecimal digits to a byte.
    packed: bytes = b""
    #: Per cent of the normal scale of the samples.
    scale: int = 100


class Lines:
    """The lines that follow a telegram's id, whatever a logger made of their ends."""

    def __init__(self, data: bytes, start: int, stop: int, prefix: re.Pattern[bytes] | None = None):
        self._data, self._stop, self._prefix = data, stop, prefix
        self.at = start
        #: Whether a stamp may stand in the checksum's place.
        self.checksum_optional = False

    def _skip_line_end(self) -> None:
        self.at = _LINE_END.match(self._data, self.at, self._stop).end()  # type: ignore[union-attr]
        if self._prefix and (stamp := self._prefix.match(self._data[self.at : self.at + 60])):
            self.at += stamp.end()

    def take(self) -> bytes:
        self._skip_line_end()
        start = self.at
        end = self._data.find(b"\n", start, self._stop)
        end = self._stop if end < 0 else end
        carriage = self._data.find(b"\r", start, end)
        self.at = end if carriage < 0 else carriage
        if self.at >= self._stop:
            raise Broken(CUT)
        return self._data[start : self.at].rstrip(b" ")

    def verify(self, identifier: bytes, lines: list[bytes]) -> None:
        """Check CRC-16/GENIBUS over the telegram as it was sent, from the id through ETX."""
        self._skip_line_end()
        if self.checksum_optional and (end := _NO_CHECKSUM.match(self._data, self.at, self._stop)):
            self.at = end.end()
            return
        sent = _CHECKSUM.match(self._data, self.at, self._stop)
        if sent is None:
            raise Broken(CUT)
        telegram = b"\r\n".join((identifier + b"\x02", *lines, b"\x03"))
        if binascii.crc_hqx(telegram, 0xFFFF) ^ 0xFFFF != int(sent[1], 16):
            raise Broken("wrong checksum")
        self.at = sent.end()


@dataclass(frozen=True)
class TelegramFormat:
    name: str
    #: Matches a telegram's id. It starts with a literal, which makes the search fast.
    identifier: re.Pattern[bytes]
    decode: Callable[[bytes, Lines], Message]
    checksum: bool = True
    #: The place in the id of the character that tells instruments on one line apart.
    unit_at: int = 2


def identifier(pattern: bytes) -> re.Pattern[bytes]:
    """An id that ends its line, with or without STX. Group 1 is the id."""
    return re.compile(rb"(%b)(?:\x02|\^B|<STX>|\xef\xbf\xbd)? *(?=[\r\n])" % pattern)


def fields(line: bytes, count: int) -> list[bytes]:
    parts = line.split()
    if len(parts) != count:
        raise Broken("malformed line")
    return parts


def number(text: bytes) -> float:
    """A whole number; slashes, dashes and the like mean none."""
    return float(text) if text.lstrip(b"+-").isdigit() else np.nan


def status(
    codes: bytes,
    heights: list[bytes],
    flags: int,
    metres: bool,
    alarms: Mapping[int, str],
    warnings: Mapping[int, str],
) -> dict[str, object]:
    """The values of a status line.

    The detection code counts the cloud bases. One more than there are height fields means an
    obscured sky, and the first height is then the vertical visibility.
    """
    unit = 1.0 if metres else FOOT
    detection, health = codes[:1], codes[1:2]
    code = int(detection) if detection.isdigit() else 0
    bases = [number(height) * unit for height in heights[:code]] if code <= len(heights) else []
    obscured = code == len(heights) + 1
    alarm = bit_names(flags, alarms) or ("unspecified" if health == b"A" else "")
    return {
        "cloud_layers_firmware": bases,
        "vertical_visibility_firmware": number(heights[0]) * unit if obscured else np.nan,
        "alarms": f"{alarm} bad_input".strip() if detection == b"/" else alarm,
        "warnings": bit_names(flags, warnings) or ("unspecified" if health == b"W" else ""),
    }


def pack(line: bytes, layout: Layout) -> bytes:
    if not (1 < layout.gates <= MAX_GATES and layout.gate_length > 0):
        raise Broken("impossible gates")
    expected = layout.gates * layout.digits
    if len(line) != expected:
        raise Broken(CUT if len(line) < expected else "profile too long")
    try:
        return binascii.unhexlify(line + b"00000" if expected % 2 else line)
    except binascii.Error:
        raise Broken("profile is not hexadecimal") from None


def unpack(packed: list[bytes], layout: Layout) -> Floats:
    """Two's-complement samples of 16 or 20 bits, as (message, gate)."""
    signal = np.empty((len(packed), layout.gates), np.float32)
    step = 64  # small enough for the processor's cache
    for start in range(0, len(packed) if layout.gates else 0, step):
        part = signal[start : start + step]
        data = b"".join(packed[start : start + step])
        if layout.digits == 4:
            part[:] = np.frombuffer(data, ">i2").reshape(part.shape)
            continue
        # Five bytes hold two samples: the top 20 bits of bytes 0-3, the low 20 of bytes 1-4.
        shape, strides = (len(part), (layout.gates + 1) // 2), (len(packed[0]), 5)
        even = np.ndarray(shape, ">i4", data, 0, strides).astype(np.int32)
        odd = np.ndarray(shape, ">i4", data, 1, strides).astype(np.int32)
        part[:, 0::2] = even >> 12
        part[:, 1::2] = (odd << 12 >> 12)[:, : layout.gates // 2]
    return signal
