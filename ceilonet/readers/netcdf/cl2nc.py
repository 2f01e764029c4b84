"""cl2nc's NetCDF: the telegrams of a Vaisala CT25K, CL31 or CL51, or BL-View's history."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import one_unit, words
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat
from ceilonet.readers.telegrams import blview, vaisala_cl

_HOUSEKEEPING = {
    "tilt": "tilt_angle",
    "window_transmission": "window_transmission",
    "laser_energy": "pulse_energy",
    "laser_temperature": "laser_temperature [celsius]",
    "background": "background_light",
}

_CL51_SUBCLASS = 6


def _model(file: File, count: int, gates: int) -> str:
    if "CT" in file.strings(count, "id") or (gates, file.scalar("vertical_resolution", "m")) == (
        256,
        30,
    ):
        return "CT25K"
    if (subclass := file.scalar("message_subclass")) is not None:
        return "CL51" if subclass == _CL51_SUBCLASS else "CL31"
    return blview.model(gates, file.options, file.doubts)


def _decode(file: File) -> list[Profiles]:
    signal = fields.signal(file, "backscatter", 1.0, "km-1 sr-1")
    records = fields.records(file, _HOUSEKEEPING)
    count, gates = signal.shape
    model = fields.instrument(file, _model(file, count, gates))
    signal *= np.float32(model.nominal_constant)
    bases = fields.heights(file, count, "cbh_1", "cbh_2", "cbh_3")
    fields.set_clouds(records, bases, fields.heights(file, count, "vertical_visibility"))
    if model.name != "CT25K":
        parts = (file.masks(count, f"status_{part}") for part in ("alarm", "warning", "internal"))
        bits = [a << 32 | b << 16 | c for a, b, c in zip(*parts, strict=True)]
        records["alarms"] = words(bits, vaisala_cl.ALARMS)
        records["warnings"] = words(bits, vaisala_cl.WARNINGS)
    for row, health in enumerate(file.strings(count, "self_check")):
        if name := {"A": "alarms", "W": "warnings"}.get(health):
            records[name][row] = records[name][row] or "unspecified"

    lengths = file.series(count, "vertical_resolution", "m")
    if "vertical_resolution" not in file:
        if "ceilometer" not in file and "period" not in file:
            raise ReadError("the variable 'vertical_resolution' is missing")
        lengths = np.full(count, blview.GATE_LENGTH)
    units = file.strings(count, file.first("unit", "ceilometer")) or [""] * count
    own = one_unit(units, file.options)
    return [
        Profiles(fields.setup(file, model, (np.arange(gates) + 0.5) * length), records, signal)[
            own & (lengths == length)
        ]
        for length in np.unique(lengths[np.isfinite(lengths)])
    ]


FORMAT = NetcdfFormat(
    "cl2nc NetCDF", lambda file: "backscatter" in file and "level" in file, _decode
)
