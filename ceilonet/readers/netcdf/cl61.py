"""Vaisala CL61 NetCDF-4 files, in the layouts from software 1.0.0-rc1 to schema 1.3."""

import re

import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.model.units import ZERO_CELSIUS
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat, checked_axis

_MONITORING = {
    "window_transmission": ("window_condition", 0.0),
    "laser_energy": ("laser_power_percent", 0.0),
    "background": ("background_radiance", 0.0),
    "laser_temperature": ("laser_temperature", ZERO_CELSIUS),
    "internal_temperature": ("internal_temperature", ZERO_CELSIUS),
}
_INTERVALS = ("profile_interval_in_seconds", "time between consecutive profiles in seconds")
# A status counts up from 0, healthy, through 1, a mere indication.
_WARNING, _ALARM = 2, 3
_STATUS_WORDS = {"ok": 0, "indication": 1, "warning": _WARNING, "alarm": _ALARM}


def _number(text: str) -> float:
    """The value of an attribute such as '97.5' or 'OK: 0'."""
    if (word := re.match(r"[A-Za-z]+", text)) and word[0].lower() in _STATUS_WORDS:
        return _STATUS_WORDS[word[0].lower()]
    match = re.search(r"-?\d+(\.\d+)?", text)
    return float(match[0]) if match else np.nan


def _housekeeping(group: File | None, time: Times) -> dict[str, Floats]:
    """A group's values at each profile: series on their own clock, or one snapshot."""
    if group is None:
        return {}
    values: dict[str, Floats] = {
        name: np.full(len(time), _number(group.text(name))) for name in group.attributes
    }
    if "time" in group and len(own := group.values("time")):
        order = np.argsort(own)
        middles = (own[order][1:] + own[order][:-1]) / 2
        nearest = order[np.searchsorted(middles, time.astype(np.int64))]
        values |= {name: group.series(len(own), name)[nearest] for name in group.names}
    return {name: value for name, value in values.items() if name not in ("time", "Timestamp")}


def _raised(conditions: dict[str, Array], count: int) -> list[str]:
    active = {re.sub(r"\W+", "_", name.lower()): on for name, on in conditions.items() if on.any()}
    return [" ".join(name for name, on in active.items() if on[row]) for row in range(count)]


def _records(file: File) -> Array:
    records = file.records()
    time, count = records["time"], len(records)
    records["tilt"] = file.series(count, "tilt_angle")

    corrected = file.series(count, "tilt_correction") == 1
    upright = np.where(corrected, 1, np.cos(np.radians(np.nan_to_num(records["tilt"]))))
    bases = file.layers(count, "cloud_base_heights")
    set_layers(records, "cloud_layers_firmware", bases * upright[:, None])
    visibility = file.series(count, "vertical_visibility") * upright
    records["vertical_visibility_firmware"] = np.where(visibility >= 0, visibility, np.nan)
    detected = {
        kind: file.series(count, f"{kind}_detection") == 1 for kind in ("fog", "precipitation")
    }
    records["weather"] = _raised(detected, count)

    monitoring = _housekeeping(file.group("monitoring"), time)
    for name, (source, offset) in _MONITORING.items():
        records[name] = monitoring.get(source, np.nan) + offset
    status = _housekeeping(file.group("status"), time)
    status |= {name: level for name, level in monitoring.items() if name == "cl_overall"}
    records["alarms"] = _raised({name: v >= _ALARM for name, v in status.items()}, count)
    records["warnings"] = _raised({name: v == _WARNING for name, v in status.items()}, count)
    return records


def _decode(file: File) -> list[Profiles]:
    signal = file.table("beta_att")
    if "linear_depol_ratio" in file:
        ratio = file.table("linear_depol_ratio")
    else:
        ratio = file.table("x_pol") / file.table("p_pol")
    interval = _number(file.text(_INTERVALS[0]) or file.text(_INTERVALS[1]))
    in_source = re.search(r"[A-Z]\d{7}", file.text("source"))
    instrument = INSTRUMENTS["CL61"]
    setup = Setup(
        model=instrument.name,
        ranges=checked_axis(file.values("range"), signal),
        nominal_constant=instrument.nominal_constant,
        wavelength=instrument.wavelength,
        duration=interval if interval > 0 else None,
        serial=file.text("instrument_serial_number") or (in_source[0] if in_source else ""),
        firmware=file.text("sw_version") or file.text("history")[:20],
        depolarisation=True,
        **file.position("latitude", "longitude", "elevation"),
    )
    return [Profiles(setup, _records(file), signal, np.broadcast_to(ratio, signal.shape))]


FORMAT = NetcdfFormat(
    "Vaisala CL61 NetCDF", lambda file: "beta_att" in file and "p_pol" in file, _decode
)
