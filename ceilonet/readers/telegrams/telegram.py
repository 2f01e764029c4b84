"""Parts that the telegram formats share: the message, the checksum and the hexadecimal profile."""

import binascii
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.instrument.status import Table, decode
from ceilonet.model.units import FOOT, ZERO_CELSIUS
from ceilonet.readers.base import MAX_GATES

CUT = "record cut short"
NO_STAMP = "no time stamp"
_ETX = rb"(?:\x03|\^C|<ETX>|\xef\xbf\xbd)"
_CHECKSUM = re.compile(rb"\s*%b?([0-9a-fA-F]{4})" % _ETX)
_NO_CHECKSUM = re.compile(rb"\s*%b(?=-?\d{1,4}[-./:]|\s|\Z)" % _ETX)
_LINE_END = re.compile(rb"[\r\n]*")


class Broken(Exception):
    """Raised to reject one record. The message is the reason under which the record is counted."""


class Layout(NamedTuple):
    """The properties that telegrams must share for their profiles to form one array."""

    model: str
    firmware: str
    gates: int = 0
    gate_length: float = 0.0
    digits: int = 5  # The number of hexadecimal digits for each range gate.


@dataclass(slots=True)
class Message:
    layout: Layout
    values: dict[str, object] = field(default_factory=dict)  # Cloud bases and housekeeping by name.
    packed: bytes = b""  # The backscatter profile, converted from hexadecimal text to bytes.
    scale: int = 100  # The telegram's SCALE parameter, in per cent of the normal signal scale.


class Lines:
    """A cursor over the lines of one telegram, which accepts any line ends and line prefixes."""

    def __init__(self, data: bytes, start: int, stop: int, prefix: re.Pattern[bytes] | None = None):
        self._data, self._stop, self._prefix = data, stop, prefix
        self.at = start
        self.checksum_optional = False  # Some loggers overwrite a telegram's checksum with a time.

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
        """Verify the CRC-16/GENIBUS checksum of a telegram as sent, from its identifier to ETX."""
        self._skip_line_end()
        if self.checksum_optional and (end := _NO_CHECKSUM.match(self._data, self.at, self._stop)):
            self.at = end.end()
            return
        if (sent := _CHECKSUM.match(self._data, self.at, self._stop)) is None:
            raise Broken(CUT)
        telegram = b"\r\n".join((identifier + b"\x02", *lines, b"\x03"))
        if binascii.crc_hqx(telegram, 0xFFFF) ^ 0xFFFF != int(sent[1], 16):
            raise Broken("wrong checksum")
        self.at = sent.end()


@dataclass(frozen=True)
class TelegramFormat:
    name: str
    identifier: re.Pattern[bytes]  # Finds a telegram's start; fastest if it begins with fixed text.
    decode: Callable[[bytes, Lines], Message]
    checksum: bool = True
    unit_at: int = 2  # The position in a telegram's header of the instrument's unit id.


def identifier(pattern: bytes) -> re.Pattern[bytes]:
    """Compile a pattern for a telegram identifier, as group 1, with an optional STX after it."""
    return re.compile(rb"(%b)(?:\x02|\^B|<STX>|\xef\xbf\xbd)? *(?=[\r\n])" % pattern)


def fields(line: bytes, count: int) -> list[bytes]:
    if len(parts := line.split()) != count:
        raise Broken("malformed line")
    return parts


def number(text: bytes) -> float:
    """Parse an integer field, or return NaN if it holds slashes, dashes or other characters."""
    return float(text) if text.lstrip(b"+-").isdigit() else np.nan


def housekeeping(energy: bytes, celsius: bytes, tilt: bytes, light: bytes) -> dict[str, float]:
    """Return the record fields for the housekeeping values in a telegram's parameter line."""
    return {
        "laser_energy": number(energy),
        "laser_temperature": number(celsius) + ZERO_CELSIUS,
        "tilt": number(tilt),
        "background": number(light),
    }


def status(
    codes: bytes, heights: list[bytes], flags: int, metres: bool, table: Table
) -> dict[str, object]:
    """Return the record fields for a telegram's status line, with heights in m.

    The detection code is the number of cloud bases. A code one above the number of height fields
    means an obscured sky, and the first height is then the vertical visibility.
    """
    unit = 1.0 if metres else FOOT
    detection, health = codes[:1], codes[1:2]
    code = int(detection) if detection.isdigit() else 0
    bases = [number(height) * unit for height in heights[:code]] if code <= len(heights) else []
    obscured = code == len(heights) + 1
    alarms, warnings = decode(table, flags)
    alarm = alarms or ("unspecified" if health == b"A" else "")
    return {
        "cloud_layers_firmware": bases,
        "vertical_visibility_firmware": number(heights[0]) * unit if obscured else np.nan,
        "alarms": f"{alarm} bad_input".strip() if detection == b"/" else alarm,
        "warnings": warnings or ("unspecified" if health == b"W" else ""),
    }


def pack(line: bytes, layout: Layout) -> bytes:
    """Check the length of a hexadecimal profile, and convert it to bytes."""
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
    """Return the signal (message, gate) from two's-complement samples of 16 or 20 bits."""
    signal = np.empty((len(packed), layout.gates), np.float32)
    step = 64  # Profiles are decoded this many at a time, to fit in the processor's cache.
    for start in range(0, len(packed) if layout.gates else 0, step):
        part = signal[start : start + step]
        data = b"".join(packed[start : start + step])
        if layout.digits == 4:
            part[:] = np.frombuffer(data, ">i2").reshape(part.shape)
            continue
        # Five bytes hold two gates' signals: the top 20 bits of bytes 0-3, the low 20 of bytes 1-4.
        shape, strides = (len(part), (layout.gates + 1) // 2), (len(packed[0]), 5)
        even = np.ndarray(shape, ">i4", data, 0, strides).astype(np.int32)
        odd = np.ndarray(shape, ">i4", data, 1, strides).astype(np.int32)
        part[:, 0::2] = even >> 12
        part[:, 1::2] = (odd << 12 >> 12)[:, : layout.gates // 2]
    return signal
