"""Decoder of Vaisala CL31 and CL51 data messages 1 and 2."""

from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Layout, Lines, Message, TelegramFormat

ALARMS = {
    47: "transmitter_shut_off",
    46: "transmitter",
    45: "receiver",
    44: "voltage",
    42: "memory",
    41: "light_path_blocked",
    40: "receiver_saturated",
    33: "coaxial_cable",
    32: "engine_board",
    11: "standby",
}
WARNINGS = {
    31: "window_dirty",
    30: "battery_low",
    29: "laser_ageing",
    28: "humidity",
    26: "blower",
    24: "humidity_sensor",
    23: "heater",
    22: "bright_background",
    21: "engine_board",
    20: "battery",
    19: "laser_monitor",
    18: "receiver",
    17: "tilt",
}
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
    values = telegram.status(codes, heights, bits, bool(bits & _METRES), ALARMS, WARNINGS)
    if subclass in _SUBCLASSES_WITHOUT_PROFILE:
        return Message(layout, values)
    scale, length, gates, energy, celsius, window, tilt, light, *_ = telegram.fields(sent[-2], 10)
    layout = layout._replace(gates=int(gates), gate_length=float(int(length)))
    values |= telegram.housekeeping(energy, celsius, tilt, light)
    values["window_transmission"] = telegram.number(window)
    return Message(layout, values, telegram.pack(sent[-1], layout), int(scale))


FORMAT = TelegramFormat("Vaisala CL telegrams", telegram.identifier(rb"CL\w\d{5}"), _decode)
