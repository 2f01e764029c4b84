"""Decoder of Vaisala CL31 and CL51 data messages 1 and 2."""

from ceilonet.model.instrument import status
from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Layout, Lines, Message, TelegramFormat

_METRES = 1 << 7  # The CL31's or CL51's status bit for cloud heights in metres rather than feet.
_CL51_SUBCLASSES = b"68"
_SUBCLASSES_WITHOUT_PROFILE = b"58"


def _decode(identifier: bytes, lines: Lines) -> Message:
    has_sky, subclass = identifier[6:7] == b"2", identifier[7:8]
    model = "CL51" if subclass in _CL51_SUBCLASSES else "CL31"
    layout = Layout(model, identifier[3:6].decode())
    sent = [lines.take()]
    if has_sky:
        # Some loggers trim the sky condition line's leading spaces, which the checksum covers.
        sky = lines.take()
        sent.append(sky.rjust(35 if len(sky) <= 35 else 40))
    if subclass not in _SUBCLASSES_WITHOUT_PROFILE:
        sent += [lines.take(), lines.take()]
    lines.verify(identifier, sent)

    codes, *heights, flags = telegram.fields(sent[0], 5)
    bits = int(flags, 16)
    values = telegram.status(codes, heights, bits, bool(bits & _METRES), status.VAISALA_CL)
    if subclass in _SUBCLASSES_WITHOUT_PROFILE:
        return Message(layout, values)
    scale, length, gates, energy, celsius, window, tilt, light, *_ = telegram.fields(sent[-2], 10)
    layout = layout._replace(gates=int(gates), gate_length=float(int(length)))
    values |= telegram.housekeeping(energy, celsius, tilt, light)
    values["window_transmission"] = telegram.number(window)
    return Message(layout, values, telegram.pack(sent[-1], layout), int(scale))


FORMAT = TelegramFormat("Vaisala CL telegrams", telegram.identifier(rb"CL\w\d{5}"), _decode)
