"""Reader of the NetCDF-4 files of the Vaisala CL61 (software 1.0.0-rc1 to schema 1.3) and DA10."""

import re

import numpy as np

from ceilonet.model.arrays import Array, Floats, Times
from ceilonet.model.grid import nearest
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles
from ceilonet.model.units import ZERO_CELSIUS
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat

_MONITORING = {
    "window_transmission": "window_condition",
    "laser_energy": "laser_power_percent",
    "background": "background_radiance",
    "laser_temperature": "laser_temperature [celsius]",
    "internal_temperature": "internal_temperature [celsius]",
}
_MAX_ROOF_HEIGHT = 150.0  # A greater CL61 mounting height is really an altitude, m. Hand-set.
_INTERVALS = ("profile_interval_in_seconds", "time between consecutive profiles in seconds")
_STATUS = {"ok": 0, "indication": 1, "warning": 2, "alarm": 3}  # Severity codes in a CL61's status.


def _number(text: str) -> float:
    """Return the numeric value of an attribute such as '97.5' or 'OK: 0', or NaN."""
    if (word := re.match(r"[A-Za-z]+", text)) and word[0].lower() in _STATUS:
        return _STATUS[word[0].lower()]
    match = re.search(r"-?\d+(\.\d+)?", text)
    return float(match[0]) if match else np.nan


def _housekeeping(group: File | None, time: Times) -> dict[str, Floats]:
    """Return a CL61's housekeeping values by name, each from the report nearest to each profile."""
    if group is None:
        return {}
    values: dict[str, Floats] = {
        name.lower(): np.full(len(time), _number(group.text(name))) for name in group.attributes
    }
    for name, source in _MONITORING.items():
        if (key := source.split()[0]) in values:
            values[name] = values[key] + ZERO_CELSIUS * ("celsius" in source)
    if "time" in group and (count := len(group.values("time"))):
        sampled = group.time("" if group.text("units", "time") else "seconds since 1970-01-01")
        order = np.argsort(sampled)
        rows = order[nearest(sampled[order], time)]
        values |= {name.lower(): group.series(count, name)[rows] for name in group.names}
        for name, source in _MONITORING.items():
            if source.split()[0] in group:
                values[name] = fields.housekeeping_series(group, count, name, source)[rows]
    return {name: value for name, value in values.items() if name not in ("time", "timestamp")}


def _join_active(conditions: dict[str, Array], count: int) -> list[str]:
    active = {re.sub(r"\W+", "_", name.lower()): on for name, on in conditions.items() if on.any()}
    return [" ".join(name for name, on in active.items() if on[row]) for row in range(count)]


def _records(file: File, offset: float, roof: float) -> Array:
    records = fields.records(file, {"tilt": "tilt_angle"})
    time, count = records["time"], len(records)
    if len(file.shape("tilt_angle") or ()) == 2:  # A DA10 has two tilts: use its far-range optics'.
        records["tilt"] = file.table("tilt_angle", "degree")[:, -1]

    corrected = file.series(count, "tilt_correction") == 1
    cosine = np.where(corrected, 1, np.cos(np.radians(np.nan_to_num(records["tilt"]))))[:, None]
    bases = fields.heights(file, count, "cloud_base_heights", assumed=file.text("unit"))
    visibility = fields.heights(file, count, "vertical_visibility", assumed=file.text("unit"))
    visibility = fields.positive(visibility) if "module" in file else visibility
    bases = np.maximum((bases - offset) * cosine + roof, 0)
    fields.set_clouds(records, bases, visibility * cosine)
    detected = {k: file.series(count, f"{k}_detection") == 1 for k in ("fog", "precipitation")}
    records["weather"] = _join_active(detected, count)

    monitoring = _housekeeping(file.group("monitoring"), time)
    for name in _MONITORING:
        records[name] = monitoring.get(name, np.nan)
    status = _housekeeping(file.group("status"), time)
    status |= {name: level for name, level in monitoring.items() if name == "cl_overall"}
    alarm, warning = _STATUS["alarm"], _STATUS["warning"]
    records["alarms"] = _join_active({k: level >= alarm for k, level in status.items()}, count)
    records["warnings"] = _join_active({k: level == warning for k, level in status.items()}, count)
    return records


def _decode(file: File) -> list[Profiles]:
    model = INSTRUMENTS["DA10" if "module" in file or "DA10" in file.text("title") else "CL61"]
    signal, ratio = fields.signal(file, "beta_att", model.nominal_constant), None
    if "linear_depol_ratio" in file:
        ratio = file.table("linear_depol_ratio", "1")
    elif "x_pol" in file and "p_pol" in file:
        ratio = fields.signal(file, "x_pol", 1.0) / fields.signal(file, "p_pol", 1.0)
    interval = _number(file.text(_INTERVALS[0]) or file.text(_INTERVALS[1]))
    version = file.text("sw_version") or file.text("gateway_firmware_version")
    in_source = re.search(r"[A-Z]\d{7}", file.text("source"))
    # The firmware adds the instrument's configured height, such as a roof's, to cloud bases.
    offset = file.scalar("height_offset", "m", file.text("unit")) or 0.0
    roof = round(offset, 1) if abs(offset) <= _MAX_ROOF_HEIGHT else 0.0
    setup = fields.setup(
        file,
        model,
        fields.ranges(file, assumed=file.text("unit")),
        duration=interval if interval > 0 else None,
        serial=file.text("instrument_serial_number") or (in_source[0] if in_source else ""),
        firmware=version or file.text("history")[:20],
        depolarisation=ratio is not None,
        height=roof,
    )
    ratio = None if ratio is None else np.broadcast_to(ratio, signal.shape)
    return [Profiles(setup, _records(file, offset, roof), signal, ratio)]


def _recognise(file: File) -> bool:
    typical = any(name in file for name in ("p_pol", "linear_depol_ratio", "cloud_base_heights"))
    named = file.text("schema_version") or file.options.model in ("CL61", "DA10")
    return "beta_att" in file and (typical or bool(named))


FORMAT = NetcdfFormat("Vaisala CL61 NetCDF", _recognise, _decode)
