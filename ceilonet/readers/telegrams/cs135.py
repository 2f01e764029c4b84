"""Decoder of Campbell Scientific CS135 messages 001 to 006."""

from ceilonet.model.units import FOOT
from ceilonet.readers.telegrams import telegram
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

ALARMS = {
    42: "laser_stopped_by_temperature",
    28: "self_test",
    26: "settings_corrupt",
    25: "calibration_corrupt",
    24: "dsp_firmware",
    23: "memory",
    22: "dsp_supplies",
    21: "top_board_storage",
    20: "top_board_firmware",
    19: "top_board_converters",
    18: "top_board_supplies",
    17: "top_board_link",
    14: "receiver_saturated",
    11: "receiver_gain",
    7: "laser_obscured",
    6: "laser_weak",
    5: "laser_strong",
    4: "laser_current",
    1: "laser_shut_down",
    0: "laser_off",
}
WARNINGS = {
    43: "clock",
    41: "battery_low",
    40: "mains_lost",
    39: "heater_temperature",
    38: "heater_or_blower",
    37: "supply_temperature",
    36: "supply_firmware",
    35: "supply_link",
    34: "window_dirty",
    33: "tilt",
    32: "inclinometer_link",
    31: "humidity",
    30: "humidity_sensor",
    29: "input_voltage",
    27: "watchdog",
    16: "bright_background",
    15: "receiver_temperature",
    13: "calibrator_temperature",
    12: "calibrator",
    10: "laser_ageing",
    9: "laser_temperature",
    8: "laser_thermistor",
    3: "laser_monitor_temperature",
    2: "laser_monitor",
}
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
    values = telegram.status(codes, heights, bits, metres, ALARMS, WARNINGS)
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
