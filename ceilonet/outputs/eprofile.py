"""Attenuated backscatter and cloud bases in the layout of E-PROFILE's L2 files."""

from functools import partial
from typing import Any

import numpy as np

from ceilonet.config.keys import StationIds
from ceilonet.model.arrays import Array
from ceilonet.model.flags import Flag
from ceilonet.model.products import CLOUD_LAYERS, Products
from ceilonet.model.units import DAY
from ceilonet.outputs.netcdf import Layout, Variable
from ceilonet.version import __version__

_UNIT, _UNIT_NAME = 1e-6, "1E-6*1/(m*sr)"
_DAYS = {"units": "days since 1970-01-01 00:00:00.000", "calendar": "gregorian"}
_DO_NOT_USE = Flag.NO_SIGNAL | Flag.INSTRUMENT_ALARM
_VALID, _INVALID, _UNKNOWN = range(3)


def _per_interval(products: Products, values: Array) -> Array:
    """The median of the profiles that have a value, where at least half of them do."""
    intervals = products.intervals
    lengths = np.array([source.settings.interval for source in products.sources])[intervals.source]
    found = np.full((len(intervals), values.shape[1]), np.nan)
    for row, (time, length) in enumerate(zip(intervals.time, lengths, strict=True)):
        inside = np.searchsorted(products.clouds.time, (time - length, time), "right")
        own = np.sort(values[slice(*inside)], axis=0)
        count = np.isfinite(own).sum(axis=0)
        if len(own):
            middle = own[(count - 1).clip(0) // 2, np.arange(own.shape[1])]
            found[row] = np.where(2 * count >= len(own), middle, np.nan)
    return found


def _variables(products: Products) -> dict[str, Variable]:
    intervals, clouds, sources = products.intervals, products.clouds, products.sources
    setup, days = sources[-1].setup, intervals.time.astype(np.int64) / DAY
    ground, bits = setup.altitude or 0.0, intervals.backscatter_flags
    length, constant, share = np.array(
        [(s.settings.interval / DAY, s.constant, s.constant_uncertainty) for s in sources]
    )[intervals.source].T
    beta = intervals.attenuated_backscatter / np.float32(_UNIT)
    with np.errstate(all="ignore"):
        spread = np.hypot(share[:, None] * beta, beta / intervals.signal_to_noise).astype("f4")
    foggy = np.where(clouds.cbh_flags & Flag.FOG, clouds.vertical_visibility, np.nan)

    def described(dimensions: str, values: Any, units: str, meaning: str) -> Variable:
        attributes = {"long_name": meaning} | (_DAYS if units == "days" else {"units": units})
        return Variable(tuple(dimensions.split()), np.asarray(values), attributes)

    codes = {"flag_values": np.arange(3, dtype="i1"), "flag_meanings": "valid invalid unknown"}
    layers = _per_interval(products, clouds.cbh_layers.reshape(-1, CLOUD_LAYERS))
    # As in E-PROFILE's files, all above the highest cloud base is invalid but for the lowest level.
    above = products.height > np.fmax.reduce(layers, axis=1)[:, None]
    above[:, :1] = False
    cases = above | (bits & _DO_NOT_USE != 0), bits & Flag.OBSCURED != 0
    quality = np.select(cases, [_INVALID, _UNKNOWN], _VALID).astype("i1")
    latitude, longitude = (np.nan if x is None else x for x in (setup.latitude, setup.longitude))
    return {
        "time": described("time", days, "days", "End time (UTC) of the measurement"),
        "start_time": described("time", days - length, "days", "Start time (UTC)"),
        "altitude": described(
            "altitude", products.height + ground, "m", "Altitude above sea level"
        ),
        "latitude": described(
            "time altitude",
            np.full_like(beta, latitude),
            "degrees_north",
            "Latitude of each sample",
        ),
        "longitude": described(
            "time altitude",
            np.full_like(beta, longitude),
            "degrees_east",
            "Longitude of each sample",
        ),
        "attenuated_backscatter_0": described(
            "time altitude", beta, _UNIT_NAME, "Attenuated backscatter"
        ),
        "uncertainties_att_backscatter_0": described(
            "time altitude", spread, _UNIT_NAME, "Its uncertainty"
        ),
        "quality_flag": Variable(("time", "altitude"), quality, {"long_name": "Quality"} | codes),
        "cloud_base_height": described("time layer", layers, "m", "Cloud base above ground"),
        "vertical_visibility": described(
            "time", _per_interval(products, foggy[:, None])[:, 0], "m", "Vertical visibility"
        ),
        "cloud_amount": described("time", np.rint(8 * intervals.cloud_fraction), "1", "Oktas"),
        "calibration_constant_0": described("time", constant, "1", "Calibration constant"),
        "l0_wavelength": described("", setup.wavelength * 1e9, "nm", "Wavelength of the laser"),
        "station_latitude": described("", float(latitude), "degrees_north", "Latitude"),
        "station_longitude": described("", float(longitude), "degrees_east", "Longitude"),
        "station_altitude": described("", float(ground), "m", "Altitude of the station"),
    }


def _attributes(ids: StationIds, products: Products, station: str) -> dict[str, Any]:
    setup = products.sources[-1].setup
    return {
        "title": f"{station} {setup.model}".strip(),
        "site_location": station,
        **ids._asdict(),
        "instrument_type": setup.model,
        "instrument_serial_number": setup.serial,
        "instrument_firmware_version": setup.firmware,
        "source": f"ceilonet {__version__}",
        "comment": "In the layout of E-PROFILE's L2 files; not an E-PROFILE product",
    }


def layout(ids: StationIds) -> Layout:
    return Layout(_variables, partial(_attributes, ids))


def file_name(ids: StationIds, day: str) -> str:
    """E-PROFILE's, for a day written as 2024-06-15."""
    return f"L2_{ids.wigos_station_id}_{ids.instrument_id}{day.replace('-', '')}.nc"
