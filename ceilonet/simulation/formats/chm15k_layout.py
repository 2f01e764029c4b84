"""The NetCDF variables of a CHM15k file from firmware 1.040."""

from typing import NamedTuple


class Variable(NamedTuple):
    dtype: str
    dimensions: tuple[str, ...]
    units: str | None
    long_name: str
    scale_factor: float | None = None
    fixed: float | None = None  # The variable's constant value in simulated files, if it has one.


CALIBRATION_PULSE = 0.06  # Size of the instrument's calibration pulse, in photons per laser shot.
_TIME = ("time",)
_LAYERED = ("time", "layer")

VARIABLES = {
    "time": Variable("f8", _TIME, "seconds since 1904-01-01 00:00:00.000 00:00", "time UTC"),
    "range": Variable("f4", ("range",), "m", "range of the gate"),
    "range_hr": Variable("f4", ("range_hr",), "m", "range of the fine gate"),
    "layer": Variable("i4", ("layer",), None, "number of the layer"),
    "latitude": Variable("f4", (), "degrees_north", "latitude"),
    "longitude": Variable("f4", (), "degrees_east", "longitude"),
    "azimuth": Variable("f4", (), "degree", "azimuth of the beam"),
    "zenith": Variable("f4", (), "degree", "zenith angle of the beam"),
    "altitude": Variable("f4", (), "m", "altitude above sea level"),
    "wavelength": Variable("f4", (), "nm", "wavelength"),
    "average_time": Variable("i4", _TIME, "ms", "length of the record"),
    "range_gate": Variable("f4", (), "m", "gate size"),
    "range_gate_hr": Variable("f4", (), "m", "fine gate size"),
    "life_time": Variable("i4", _TIME, "h", "hours the laser has run", fixed=12_000),
    "error_ext": Variable("i4", _TIME, None, "status bits", fixed=0),
    "state_laser": Variable("i1", _TIME, "percent", "state of the laser", fixed=100),
    "state_detector": Variable("i1", _TIME, "percent", "state of the detector", fixed=100),
    "state_optics": Variable("i1", _TIME, "percent", "state of the window", fixed=100),
    "temp_int": Variable("i2", _TIME, "K", "temperature inside", 0.1),
    "temp_ext": Variable("i2", _TIME, "K", "temperature outside", 0.1),
    "temp_det": Variable("i2", _TIME, "K", "temperature of the detector", 0.1, fixed=298.2),
    "temp_lom": Variable("i2", _TIME, "K", "temperature of the optical unit", 0.1, fixed=307.5),
    "laser_pulses": Variable("i4", _TIME, None, "pulses in the record"),
    "p_calc": Variable("i2", _TIME, "counts", "calibration pulse", 1e-5, fixed=CALIBRATION_PULSE),
    "scaling": Variable("f4", (), None, "constant of the unit"),
    "base": Variable("f4", _TIME, "counts", "background per shot"),
    "stddev": Variable("f4", _TIME, "counts", "noise of the background per shot"),
    "beta_raw": Variable("f4", ("time", "range"), "", "range- and overlap-corrected signal"),
    "beta_raw_hr": Variable("f4", ("time", "range_hr"), "", "the signal on the fine gates"),
    "pbl": Variable("i2", _LAYERED, "m", "top of the aerosol layer"),
    "pbs": Variable("i1", _LAYERED, None, "score of the aerosol layer"),
    "tcc": Variable("i1", _TIME, None, "cover of all cloud"),
    "bcc": Variable("i1", _TIME, None, "cover of the lowest cloud"),
    "sci": Variable("i1", _TIME, None, "sky condition: 0 nothing, 1 rain, 2 fog"),
    "vor": Variable("i2", _TIME, "m", "vertical visibility"),
    "voe": Variable("i2", _TIME, "m", "error of the vertical visibility", fixed=0),
    "mxd": Variable("i2", _TIME, "m", "highest usable height"),
    "cbh": Variable("i2", _LAYERED, "m", "cloud base"),
    "cbe": Variable("i2", _LAYERED, "m", "spread of the cloud base"),
    "cdp": Variable("i2", _LAYERED, "m", "penetration depth"),
    "cde": Variable("i2", _LAYERED, "m", "spread of the penetration depth"),
    "cho": Variable("i2", (), "m", "offset included in the heights"),
    "nn1": Variable("i2", _TIME, None, "nn1", fixed=4400),
    "nn2": Variable("i2", _TIME, None, "nn2", fixed=round(CALIBRATION_PULSE * 1e5)),
    "nn3": Variable("i2", _TIME, None, "nn3", fixed=0),
}
