"""Decoder of Campbell Scientific CS135 messages 001 to 006."""

from ceilonet.model.instrument import status
from ceilonet.model.units import FOOT
from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_METRES = 1 << 47  # The CS135's status bit for cloud heights in metres rather than feet.
_LINES = {
    b"001": ("status",),
    b"002": ("status", "parameters", "profile"),
    b"003": ("status", "sky"),
    b"004": ("status", "sky", "parameters", "profile"),
    b"005": ("status", "sky", "mlh"),
    b"006": ("status", "sky", "parameters", "mlh", "profile"),
}


def _decode(identifier: bytes, lines: Lines) -> Message:
    if identifier[6:] not in _LINES:
        raise Broken("unknown message number")
    sent = {name: lines.take() for name in _LINES[identifier[6:]]}
    if "sky" in sent:
        sent["sky"] = sent["sky"].rjust(40)
    lines.verify(identifier, list(sent.values()))

    layout = Layout("CS135", identifier[3:6].decode())
    codes, window, *heights, flags = telegram.fields(sent["status"], 7)
    bits = int(flags, 16)
    metres = bool(bits & _METRES)
    values = telegram.status(codes, heights, bits, metres, status.CS135)
    values["window_transmission"] = telegram.number(window)
    if "mlh" in sent:
        tops = telegram.fields(sent["mlh"], 6)[::2]
        values["mlh_firmware"] = [telegram.number(top) * (1.0 if metres else FOOT) for top in tops]
    if "profile" not in sent:
        return Message(layout, values)
    scale, length, gates, energy, celsius, tilt, light, *_ = telegram.fields(sent["parameters"], 10)
    values |= telegram.housekeeping(energy, celsius, tilt, light)
    layout = layout._replace(gates=int(gates), gate_length=float(int(length)))
    return Message(layout, values, telegram.pack(sent["profile"], layout), int(scale))


FORMAT = TelegramFormat("Campbell CS135 telegrams", telegram.identifier(rb"CS\w\d{6}"), _decode)
