"""Writer of Lufft CHM15k files, which are classic NetCDF and grow by one record at a time."""

from os import PathLike

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.formats.chm15k_layout import CALIBRATION_PULSE, VARIABLES
from ceilonet.simulation.formats.firmware import foggy, reported_base, reported_visibility
from ceilonet.simulation.instruments import receiver
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky import molecules

EPOCH = np.datetime64("1904-01-01T00:00:00")  # Origin of the time stamps in a CHM15k file.
MISSING = -1  # The value that a CHM15k file holds where no height was detected.
LAYERS = 3  # Number of cloud layers, and of aerosol layers, in a CHM15k record.
PULSE_RATE = 5700  # Repetition rate of the laser, Hz.
SCALING = 0.42  # The manufacturer's scaling factor for the simulated optical module.
DAILY_WARMING = 8.0  # Rise of the outside temperature under an overhead sun, K.
FINE_GATE_M = 4.995  # Length of the high-resolution range gates near the ground, m.
FINE_RANGE = np.maximum(FINE_GATE_M * np.arange(32), 0.001)  # High-resolution range axis, m.


def write_chm15k(sim: Simulation, path: str | PathLike[str]) -> None:
    """Write a CHM15k file. As at many real sites, its layer heights include the site altitude."""
    if not len(sim):
        raise ValueError("a CHM15k file needs at least one profile")
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        _create_variables(file, sim)
        for name, value in _static_values(sim).items():
            file[name][...] = value
        _add_records(file, sim)


def write_old_chm15kx(
    sim: Simulation,
    path: str | PathLike[str],
    detector_step: ArrayLike,
    gain: ArrayLike,
    service_code: ArrayLike = 0,
) -> None:
    """Write a simulated file of Lufft firmware 0.556: SNR, scaled by the detector's sensitivity."""
    write_chm15k(sim, path)
    with netCDF4.Dataset(path, "r+") as file:
        file.setncatts({"software_version": "11.07.1 2.12 0.556", "source": "CHX000000"})
        photons = sim.signal * receiver.overlap(sim.lidar) / sim.range**2
        file["beta_raw"][:] = photons * np.reshape(gain, (-1, 1)) / file["stddev"][:][:, None]
        for name, values in (("nn1", detector_step), ("error_ext", service_code)):
            file[name][:] = np.broadcast_to(values, len(sim))


def append_chm15k(sim: Simulation, path: str | PathLike[str]) -> None:
    """Append records to an existing CHM15k file in place, as the instrument does."""
    with netCDF4.Dataset(path, "r+") as file:
        stored = file["range"][:]
        if stored.shape != sim.range.shape or not np.allclose(stored, sim.range):
            raise ValueError(f"{path} has other gates than the profiles to be appended")
        _add_records(file, sim)


def _create_variables(file: netCDF4.Dataset, sim: Simulation) -> None:
    first = sim.time[0].item()
    file.setncatts(
        {
            "title": "CHM15k Nimbus",
            "source": "CHM000000",
            "device_name": "CHM000000",
            "serlom": sim.lidar.serial,
            "day": np.int32(first.day),
            "month": np.int32(first.month),
            "year": np.int32(first.year),
            "location": "simulated",
            "institution": "ceilonet",
            "wmo_id": np.int32(0),
            "software_version": "17.05.1 2.13 1.040 0",
            "comment": f"simulated data: {sim.scene.weather}, seed {sim.scene.seed}",
            "overlap_file": f"{sim.lidar.serial} (simulated)",
        }
    )
    sizes = {"time": None, "range": sim.lidar.gates, "range_hr": len(FINE_RANGE), "layer": LAYERS}
    for name, size in sizes.items():
        file.createDimension(name, size)
    for name, layout in VARIABLES.items():
        attributes = {key: getattr(layout, key) for key in ("units", "long_name", "scale_factor")}
        variable = file.createVariable(name, layout.dtype, layout.dimensions)
        variable.setncatts({key: value for key, value in attributes.items() if value is not None})
    file["time"].axis = "T"
    file["range"].axis = "Z"


def _static_values(sim: Simulation) -> dict[str, ArrayLike]:
    return {
        "range": sim.range,
        "range_hr": FINE_RANGE,
        "layer": np.arange(1, LAYERS + 1),
        "latitude": sim.site.latitude,
        "longitude": sim.site.longitude,
        "altitude": sim.site.altitude,
        "azimuth": 0.0,
        "zenith": sim.lidar.tilt,
        "wavelength": sim.lidar.wavelength * 1e9,
        "range_gate": sim.lidar.gate_m,
        "range_gate_hr": FINE_GATE_M,
        "scaling": SCALING,
        "cho": max(round(sim.site.altitude), 0),
    }


def _add_records(file: netCDF4.Dataset, sim: Simulation) -> None:
    start = len(file.dimensions["time"])
    records = _measurements(sim) | _detections(sim, int(file["cho"][...]))
    records |= {name: spec.fixed for name, spec in VARIABLES.items() if spec.fixed is not None}
    for name, value in records.items():
        variable = file[name]
        shape = (len(sim), *variable.shape[1:])
        variable[start : start + len(sim)] = np.broadcast_to(value, shape)


def _measurements(sim: Simulation) -> dict[str, ArrayLike]:
    pulses = PULSE_RATE * sim.step_s
    # A CHM15k's firmware computes beta_raw = photons per shot x r^2 / (scaling x overlap x p_calc).
    photons = sim.lidar.constant * SCALING * CALIBRATION_PULSE / receiver.REFERENCE_RANGE**2
    noise = sim.lidar.noise * receiver.background_noise(sim.lidar, sim.sunshine)
    stddev = photons * noise * np.sqrt(receiver.REFERENCE_TIME / sim.step_s)
    nearest_gate = np.abs(sim.range - FINE_RANGE[:, None]).argmin(axis=1)
    surface_temperature = molecules.temperature(np.array(sim.site.altitude))
    return {
        "time": (sim.time - EPOCH) / np.timedelta64(1, "s"),
        "average_time": 1000 * sim.step_s,
        "laser_pulses": pulses,
        "temp_int": sim.temperature,
        "temp_ext": surface_temperature + DAILY_WARMING * sim.sunshine,
        "stddev": stddev,
        "base": pulses * stddev**2,  # Background light, from its Poisson noise: mean = variance.
        "beta_raw": sim.signal,
        "beta_raw_hr": sim.signal[:, nearest_gate],
    }


def _detections(sim: Simulation, offset: int) -> dict[str, ArrayLike]:
    base = reported_base(sim)
    cloudy = np.isfinite(base)
    limit = np.fmin(sim.vertical_visibility, sim.height[-1])
    residual = np.where(sim.aerosol_top > sim.mlh, sim.aerosol_top, np.nan)
    tops = _layers(*(np.where(top < limit, top, np.nan) + offset for top in (sim.mlh, residual)))
    spread = _layers(np.where(cloudy, sim.lidar.gate_m, np.nan))
    return {
        "cbh": _layers(base + offset),
        "cbe": spread,
        "cdp": _layers(np.maximum(sim.vertical_visibility - base, 0)),
        "cde": np.where(np.isfinite(sim.vertical_visibility)[:, None], spread, MISSING),
        "pbl": tops,
        "pbs": (tops != MISSING).astype(int),
        "tcc": 8 * cloudy,
        "bcc": 8 * cloudy,
        "sci": np.select([sim.raining, foggy(sim)], [1, 2], 0),
        "vor": _whole_metres(reported_visibility(sim) + offset),
        "mxd": _whole_metres(limit + offset),
    }


def _layers(*heights: Floats) -> Floats:
    """Return layer heights as a CHM15k stores them: (time, 3) in whole m, with -1 where absent."""
    empty = [np.full_like(heights[0], np.nan)] * (LAYERS - len(heights))
    return _whole_metres(np.column_stack([*heights, *empty]))


def _whole_metres(height: Floats) -> Floats:
    return np.where(np.isnan(height), MISSING, np.rint(height))
