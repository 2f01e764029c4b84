"""Reader of the NetCDF files that cl2nc makes from Vaisala telegrams or BL-View history files."""

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.instrument import status
from ceilonet.model.profiles import Profiles
from ceilonet.readers.base import select_unit, set_status
from ceilonet.readers.netcdf import fields
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat
from ceilonet.readers.telegrams import blview, ct25k

_HOUSEKEEPING = fields.VAISALA_HOUSEKEEPING | {"laser_energy": "pulse_energy"}
_CL51_SUBCLASS = 6  # The last digit of the header line ('message subclass') of a CL51's telegram.


def _model(file: File, count: int, gates: int) -> str:
    grid = gates, file.scalar("vertical_resolution", "m")
    if "CT" in file.strings(count, "id") or grid == (ct25k.GATES, ct25k.GATE_LENGTH):
        return "CT25K"
    if (subclass := file.scalar("message_subclass")) is not None:
        return "CL51" if subclass == _CL51_SUBCLASS else "CL31"
    return blview.model(gates, file.options, file.notes)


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
        set_status(records, status.VAISALA_CL, bits)
    for row, health in enumerate(file.strings(count, "self_check")):
        if name := {"A": "alarms", "W": "warnings"}.get(health):
            records[name][row] = records[name][row] or "unspecified"

    lengths = file.series(count, "vertical_resolution", "m")
    if "vertical_resolution" not in file:
        if "ceilometer" not in file and "period" not in file:
            raise ReadError("the variable 'vertical_resolution' is missing")
        lengths = np.full(count, blview.GATE_LENGTH)
    units = file.strings(count, file.first("unit", "ceilometer")) or [""] * count
    selected, blocks = select_unit(units, file.options), []
    for length in np.unique(lengths[np.isfinite(lengths)]):
        setup = fields.setup(file, model, (np.arange(gates) + 0.5) * length)
        blocks.append(Profiles(setup, records, signal)[selected & (lengths == length)])
    return blocks


FORMAT = NetcdfFormat("cl2nc NetCDF", lambda f: "backscatter" in f and "level" in f, _decode)
