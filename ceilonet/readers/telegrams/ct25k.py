"""Decoder of Vaisala CT25K data messages 1, 2, 6 and 7, which have no checksum."""

import re

from ceilonet.model.instrument import status
from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_METRES = 1 << 8  # The CT25K's status bit for cloud heights in metres rather than feet.
_STATUS = re.compile(rb"[0-5/][0WA]( \d{5}| /{5}){3} [0-9A-Fa-f]{8}")
GATES = 256  # The number of range gates in a CT25K profile.
GATE_LENGTH = 30.0  # The length of a CT25K range gate, m.
_GATES_PER_LINE = 16  # Range gates in each line of a CT25K telegram's profile.


def _samples(lines: Lines) -> bytes:
    rows = []
    for first in range(0, GATES, _GATES_PER_LINE):
        line = lines.take()
        if len(line) != 3 + 4 * _GATES_PER_LINE or line[:3] != b"%03d" % first:
            raise Broken("malformed profile line")
        rows.append(line[3:])
    return b"".join(rows)


def _decode(identifier: bytes, lines: Lines) -> Message:
    layout = Layout("CT25K", identifier[3:5].decode())
    line = lines.take()
    if not _STATUS.fullmatch(line):
        raise Broken("malformed line")
    codes, *heights, flags = line.split()
    bits = int(flags, 16)
    values = telegram.status(codes, heights, bits, bool(bits & _METRES), status.CT25K)
    if identifier[5:6] in b"16":
        return Message(layout, values)

    parameters = lines.take().strip()
    if parameters[:1].isalpha():  # Some CT25K telegrams omit the SCALE parameter.
        parameters = b"100 " + parameters
    scale, _, energy, celsius, _, _, tilt, light, *_ = telegram.fields(parameters, 10)
    values |= telegram.housekeeping(energy, celsius, tilt, light)
    values["tilt"] = abs(telegram.number(tilt))
    layout = layout._replace(gates=GATES, gate_length=GATE_LENGTH, digits=4)
    return Message(layout, values, telegram.pack(_samples(lines), layout), int(scale))


FORMAT = TelegramFormat(
    "Vaisala CT25K telegrams", telegram.identifier(rb"CT\w\d{4}"), _decode, checksum=False
)
