"""Decoder of the Vaisala LD40 text telegram, which has cloud bases but no profile.

Real telegrams do not satisfy the documented checksum, so their syntax is checked instead.
"""

import re

import numpy as np

from ceilonet.model.units import FOOT
from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_HEIGHT = rb"(\d{5}|NODET|[-/]{5})"
_TELEGRAM = re.compile(
    rb" \d \d{3} \d\d\.\d\d\.\d\d \d\d:\d\d %b %b %b (?:\S{4} ){3}%b \S{5} ([+-]\d{3}) (ft|m ) "
    rb"(\S\S) (\S{8}) \w\w" % ((_HEIGHT,) * 4)
)


def _decode(identifier: bytes, lines: Lines) -> Message:
    if (match := _TELEGRAM.fullmatch(lines.take())) is None:
        raise Broken("malformed line")
    *bases, visibility, offset, unit, precipitation, status = match.groups()
    metres = FOOT if unit == b"ft" else 1.0
    heights = [max(int(base) - int(offset), 0) * metres for base in bases if base.isdigit()]
    fault = any(base[:1] in b"-/" for base in bases)
    values: dict[str, object] = {
        "cloud_layers_firmware": heights,
        # The LD40 also reports a visibility with a cloud base, when the sky is not obscured.
        "vertical_visibility_firmware": np.nan if heights else telegram.number(visibility) * metres,
        "weather": "precipitation" if telegram.number(precipitation) > 0 else "",
        "alarms": "unspecified" if fault else "",
        "warnings": "unspecified" if status.strip(b"0") else "",
    }
    return Message(Layout("LD40", ""), values)


FORMAT = TelegramFormat(
    "Vaisala LD40 telegrams", re.compile(rb"(X\wTA)(?= )"), _decode, checksum=False, unit_at=1
)
