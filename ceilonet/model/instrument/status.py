"""What each maker's alarms and warnings are called, and what they mean for the measurement.

A condition has the maker's severity, which operators see, and an effect, which sets the flags. The
two are independent: a failed blower can be an alarm, and a dirty window only a warning.
docs/instruments.md gives the sources of the tables.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Array, Ints
from ceilonet.model.flags import Flag

ALARM, WARNING = "alarms", "warnings"  # The severities, named as the fields of a record.
HARMLESS = Flag.INSTRUMENT_WARNING  # The profile is used as usual.
INVALID = Flag.INSTRUMENT_ALARM  # The profile is not a measurement of the sky.
WINDOW = HARMLESS | Flag.DIRTY_WINDOW  # A cloud that is seen counts, but a clear sky does not.
SUN = HARMLESS | Flag.DIRECT_SUN  # A cloud that is seen counts, but a clear sky does not.
SUMMARY = Flag(0)  # The condition repeats the worst of others, and counts only without them.


class Condition(NamedTuple):
    bit: int | None  # Position in the status word; None if the files give the condition's name.
    name: str
    severity: str
    effect: Flag


@dataclass(frozen=True, eq=False)
class Table:
    conditions: tuple[Condition, ...]


def _table(*groups: tuple[str, Flag, str]) -> Table:
    """Return the conditions of groups that each list `name` or `bit:name`, separated by spaces."""
    conditions = tuple(
        Condition(int(bit) if bit else None, name, severity, effect)
        for severity, effect, listed in groups
        for bit, _, name in (entry.rpartition(":") for entry in listed.split())
    )
    return Table(conditions)


VAISALA_CL = _table(
    (ALARM, INVALID, "47:transmitter_shut_off 46:transmitter 45:receiver 44:voltage 43:alignment"),
    (ALARM, INVALID, "42:memory 41:light_path_blocked 40:receiver_saturated 33:coaxial_cable"),
    (ALARM, INVALID, "32:engine_board 11:standby 10:self_test"),
    (WARNING, WINDOW, "31:window_dirty"),
    (WARNING, HARMLESS, "30:battery_low 29:laser_ageing 28:humidity 26:blower 24:humidity_sensor"),
    (WARNING, HARMLESS, "23:heater"),
    (WARNING, SUN, "22:bright_background"),
    (WARNING, HARMLESS, "21:engine_board 20:battery 19:laser_monitor 18:receiver 17:tilt"),
)
CT25K = _table(
    (ALARM, INVALID, "31:laser_overheated 30:laser 29:receiver 28:voltage"),
    (WARNING, WINDOW, "23:window_dirty"),
    (WARNING, HARMLESS, "22:battery 21:laser_power 20:laser_temperature 19:internal_temperature"),
    (WARNING, HARMLESS, "18:voltage 17:humidity 16:cross_talk 15:blower 3:tilt"),
    (WARNING, SUN, "2:bright_background"),
)
#: A CL61 reports a severity for each of its parts. Parts that are not listed have the usual effect.
CL61 = _table(
    (ALARM, HARMLESS, "datacom_overall data_sending_status maintenance_overall inside_heater"),
    (ALARM, HARMLESS, "window_blower_fan window_blower_heater window_blower_temperature_sensor"),
    (ALARM, HARMLESS, "device_controller_temperature optics_unit_environmental_sensor"),
    (ALARM, WINDOW, "window_condition"),
    (ALARM, INVALID | WINDOW, "window_blocking"),
    (ALARM, INVALID | SUN, "receiver_solar_saturation"),
    (ALARM, SUMMARY, "device_overall hardware_overall device_controller_overall cl_overall"),
    (WARNING, WINDOW, "window_condition window_blocking"),
    (WARNING, SUN, "receiver_solar_saturation"),
    (WARNING, INVALID, "measurement_status receiver_sensitivity"),
)
CS135 = _table(
    (ALARM, INVALID, "42:laser_stopped_by_temperature 28:self_test 26:settings_corrupt"),
    (ALARM, INVALID, "25:calibration_corrupt 24:dsp_firmware 23:memory 22:dsp_supplies"),
    (ALARM, INVALID, "21:top_board_storage 20:top_board_firmware 19:top_board_converters"),
    (ALARM, INVALID, "18:top_board_supplies 17:top_board_link 14:receiver_saturated"),
    (ALARM, INVALID, "11:receiver_gain 7:laser_obscured 6:laser_weak 5:laser_strong"),
    (ALARM, INVALID, "4:laser_current 1:laser_shut_down 0:laser_off"),
    (WARNING, HARMLESS, "43:clock 41:battery_low 40:mains_lost 39:heater_temperature"),
    (WARNING, HARMLESS, "38:heater_or_blower 37:supply_temperature 36:supply_firmware"),
    (WARNING, HARMLESS, "35:supply_link"),
    (WARNING, WINDOW, "34:window_dirty"),
    (WARNING, HARMLESS, "33:tilt 32:inclinometer_link 31:humidity 30:humidity_sensor"),
    (WARNING, HARMLESS, "29:input_voltage 27:watchdog"),
    (WARNING, SUN, "16:bright_background"),
    (WARNING, HARMLESS, "15:receiver_temperature 13:calibrator_temperature 12:calibrator"),
    (WARNING, HARMLESS, "10:laser_ageing 9:laser_temperature 8:laser_thermistor"),
    (WARNING, HARMLESS, "3:laser_monitor_temperature 2:laser_monitor"),
)
#: Bit 32 stands for Lufft's sky condition index 4, and `lufft_table` adds bit 12. The alarms
#: without a bit are those under which releases before 0.3 stored bits 9 and 12.
LUFFT = _table(
    (ALARM, INVALID, "0:signal_quality 1:signal_recording 2:null_signal 3:mainboard"),
    (ALARM, INVALID, "8:detector_voltage 10:optical_unit_temperature 11:laser_trigger"),
    (ALARM, INVALID, "13:laser_controller 14:laser_head_temperature 30:standby"),
    (ALARM, HARMLESS, "housing_temperature laser_driver_temperature"),
    (WARNING, HARMLESS, "4:file_creation 5:file_write 6:rs485_telegram 7:sd_card"),
    (WARNING, HARMLESS, "9:housing_temperature 15:laser_ageing 16:low_signal_to_noise"),
    (WARNING, WINDOW, "17:window_dirty"),
    (WARNING, HARMLESS, "18:signal_processing"),
    (WARNING, WINDOW, "19:receiver_misaligned"),
    (WARNING, HARMLESS, "20:file_system_repaired 21:rs485_reset 22:file_distribution"),
    (WARNING, HARMLESS, "23:configuration 24:optical_unit_temperature 25:outside_temperature"),
    (WARNING, HARMLESS, "26:detector_temperature 27:laser 31:clock"),
    (WARNING, WINDOW, "32:window_wet"),
)
_LUFFT_BIT_12 = {  # The meaning of the bit up to each firmware version.
    0.733: Condition(12, "laser_driver_temperature", WARNING, HARMLESS),
    1.060: Condition(12, "firmware_mismatch", ALARM, HARMLESS),
}
_LUFFT_CLOCK = Condition(12, "clock", WARNING, HARMLESS)


def lufft_table(firmware: float) -> Table:
    meanings = (condition for last, condition in _LUFFT_BIT_12.items() if firmware <= last)
    return Table((*LUFFT.conditions, next(meanings, _LUFFT_CLOCK)))


#: The effect of each severity and name. No two makers give one name different effects.
_EFFECTS = {
    (condition.severity, condition.name): condition.effect
    for table in (VAISALA_CL, CT25K, CL61, CS135, *map(lufft_table, _LUFFT_BIT_12))
    for condition in table.conditions
}


@lru_cache(1024)
def decode(table: Table, word: int) -> tuple[str, str]:
    """Return the names of a status word's alarms and of its warnings, separated by spaces."""
    active = [one for one in table.conditions if one.bit is not None and word >> one.bit & 1]
    alarms, warnings = ([one.name for one in active if one.severity == s] for s in (ALARM, WARNING))
    return " ".join(alarms), " ".join(warnings)


@lru_cache(1024)
def effect(alarms: str, warnings: str) -> int:
    """Return the flags for a record's conditions. An alarm that no table explains is `INVALID`."""
    found = []
    for severity, names, usual in ((ALARM, alarms, INVALID), (WARNING, warnings, HARMLESS)):
        each = (_EFFECTS.get((severity, name), usual) for name in names.split())
        found.append(reduce(or_, each, SUMMARY) or (usual if names else 0))
    return int(found[0] | found[1])


def effects(records: Array) -> Ints:
    """Return the flags (profile,) for the alarms and warnings of each record."""
    return np.array(list(map(effect, records["alarms"], records["warnings"])), np.int32)
