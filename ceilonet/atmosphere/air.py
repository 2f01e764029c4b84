"""Optical properties of the aerosol-free air, from a sounding, a model or a standard profile."""

from dataclasses import dataclass

import numpy as np

from ceilonet.atmosphere import molecular, water_vapour
from ceilonet.model.arrays import Floats
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.context import ModelProfile, Sounding
from ceilonet.model.profiles import Setup

_SONDE_UNCERTAINTY = 0.005  # Relative uncertainty of the air density from a sounding. Hand-set.
_STANDARD_UNCERTAINTY = 0.02  # Relative uncertainty of the standard atmosphere's density. Hand-set.


@dataclass(frozen=True)
class Air:
    """Optical properties (height,) of aerosol-free air, with their relative uncertainties."""

    backscatter: Floats  # Molecular backscatter coefficient, m-1 sr-1.
    backscatter_uncertainty: float
    vapour_transmittance: Floats  # Two-way transmittance of water vapour; 1 if it does not absorb.
    transmittance_uncertainty: Floats
    humidity_assumed: bool  # Whether water vapour absorbs and no sounding gave its profile.


def _pressure_and_temperature(altitude: Floats, sounding: Sounding | None) -> tuple[Floats, Floats]:
    """Beyond its ends, a sounding keeps its last departure from the standard atmosphere."""
    pressure, temperature = molecular.standard_atmosphere(altitude)
    if sounding is not None:
        levels = sounding.altitude
        standard_pressure, standard_temperature = molecular.standard_atmosphere(levels)
        pressure = pressure * np.interp(altitude, levels, sounding.pressure / standard_pressure)
        anomaly = sounding.temperature - standard_temperature
        temperature = temperature + np.interp(altitude, levels, anomaly)
    return pressure, temperature


def _assumed_humidity(setup: Setup, time: np.datetime64, settings: Settings) -> tuple[float, float]:
    """Return the water vapour density at sea level, in kg m-3, and its relative uncertainty."""
    humidity, uncertainty = settings.humidity, settings.humidity_uncertainty
    if setup.latitude is None or "humidity" in settings.model_fields_set:
        return humidity, uncertainty
    # Cold air cannot hold the default vapour density, so the month's typical value caps it.
    seasonal = water_vapour.seasonal_density(setup.latitude, time)
    return min(humidity, seasonal), max(uncertainty, seasonal / humidity - 1)


def _ground(setup: Setup, sounding: Sounding | None) -> float:
    """Return the station's altitude, in m, on the scale of a sounding's altitudes."""
    # If the altitude of either is unknown, the station stands on the weather model's surface.
    if isinstance(sounding, ModelProfile) and (setup.altitude is None or np.isnan(sounding.ground)):
        return float(np.nan_to_num(sounding.ground))
    return setup.altitude or 0.0


def clear_air_above(
    setup: Setup, height: Floats, sounding: Sounding | None, settings: Settings, time: np.datetime64
) -> Air:
    """Return aerosol-free air's backscatter (height,) in m-1 sr-1, and its vapour transmittance.

    The heights are in m above ground, and must increase.
    """
    altitude = height + _ground(setup, sounding)
    two_way: Floats = np.ones(len(height))
    assumed, column_error = False, settings.sonde_humidity_uncertainty
    if water_vapour.absorbs(setup.wavelength):
        density = water_vapour.measured_density(altitude, sounding) if sounding else None
        assumed = density is None
        if density is None:
            humidity, column_error = _assumed_humidity(setup, time, settings)
            density = water_vapour.assumed_density(altitude, humidity)
        two_way = water_vapour.transmittance(np.cumsum(density * np.diff(height, prepend=0)))
    return Air(
        molecular.backscatter_at(*_pressure_and_temperature(altitude, sounding), setup.wavelength),
        _SONDE_UNCERTAINTY if sounding else _STANDARD_UNCERTAINTY,
        two_way,
        water_vapour.uncertainty(two_way, column_error, settings.absorption_uncertainty),
        assumed,
    )
