"""The ARM facility's `ceil` b1 files, from a Vaisala CT25K, CL31 or CL51."""

import numpy as np

from ceilonet.model import instruments
from ceilonet.model.arrays import Floats
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import Profiles, Setup
from ceilonet.model.units import ZERO_CELSIUS
from ceilonet.readers.base import set_layers
from ceilonet.readers.netcdf.dataset import File, NetcdfFormat, checked_axis

#: 1/(sr km 10000) in 1/(m sr).
_UNIT = 1e-7
_MISSING = -9999
_OBSCURED = 4
_WARNING, _ALARM = 1, 2


def _decode(file: File) -> list[Profiles]:
    named = file.text("ceilometer_model")
    instrument = instruments.find(named)
    if instrument is None:
        raise ReadError(f"the ceilometer model '{named}' is not known")
    records = file.records()
    count = len(records)

    def series(name: str) -> Floats:
        values = file.series(count, name)
        return np.where(values == _MISSING, np.nan, values)

    records["tilt"] = series("tilt_angle")
    records["window_transmission"] = series("window_transmission")
    records["laser_energy"] = series("laser_pulse_energy")
    records["laser_temperature"] = series("laser_temperature") + ZERO_CELSIUS
    records["background"] = series("background_light")
    records["alarms"][series("status_flag") == _ALARM] = "unspecified"
    records["warnings"][series("status_flag") == _WARNING] = "unspecified"
    # Only the CT25K corrects its heights for tilt.
    tilt = 0.0 if instrument.name == "CT25K" else np.nan_to_num(records["tilt"])
    upright = np.cos(np.radians(tilt))
    bases = np.array([series(f"{n}_cbh") * upright for n in ("first", "second", "third")]).T
    bases[series("detection_status") == _OBSCURED] = np.nan
    set_layers(records, "cloud_layers_firmware", bases)
    records["vertical_visibility_firmware"] = series("vertical_visibility") * upright

    backscatter = file.table("backscatter")
    backscatter[(backscatter == _MISSING) | (backscatter <= -(2**31))] = np.nan
    if file.text("units", "backscatter").startswith("log("):
        backscatter = np.float32(10) ** backscatter
    bounds = file.layers(count, "time_bounds")
    duration = float(np.median(np.diff(bounds))) if count and bounds.shape[1] == 2 else 0.0
    setup = Setup(
        model=instrument.name,
        ranges=checked_axis(file.values("range"), backscatter),
        nominal_constant=instrument.nominal_constant,
        wavelength=instrument.wavelength,
        duration=float(round(duration)) if duration >= 1 else None,
        serial=file.text("serial_number"),
        **file.position("lat", "lon", "alt"),
    )
    return [Profiles(setup, records, backscatter * np.float32(_UNIT * setup.nominal_constant))]


FORMAT = NetcdfFormat(
    "ARM ceil", lambda file: "backscatter" in file and "first_cbh" in file, _decode
)
