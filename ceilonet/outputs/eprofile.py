"""Attenuated backscatter and cloud bases in the layout of E-PROFILE's L2 files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ceilonet.config.keys import StationIds
from ceilonet.model.arrays import Array, Floats
from ceilonet.model.flags import Flag
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import CLOUD_LAYERS, Products
from ceilonet.model.units import DAY
from ceilonet.outputs import discovery
from ceilonet.outputs.netcdf import Layout, Variable, enumeration, lengths_of
from ceilonet.text.decoding import safe_file_name
from ceilonet.version import __version__

_UNIT = 1e-6  # Unit of attenuated backscatter in E-PROFILE's files, m-1 sr-1.
_UNIT_NAME = "1E-6*1/(m*sr)"
_TIME_UNITS = {"units": "days since 1970-01-01 00:00:00.000", "calendar": "gregorian"}
_INVALID = Flag.NO_SIGNAL | Flag.INSTRUMENT_ALARM  # Flags that make a level invalid in an L2 file.
#: With any of these flags, the profiles that show no cloud are no evidence of a clear sky.
_NOT_CLEAR = Flag.OBSCURED | Flag.FOG | Flag.PRECIPITATION | Flag.DENSE_AEROSOL
_NOT_CLEAR |= Flag.DIRTY_WINDOW | Flag.DIRECT_SUN
_SKY_OBSCURED = 9  # The cloud amount of an obscured sky, in WMO code table 2700.
_BASE_UNCERTAINTY = LEVEL / 2  # Standard uncertainty of one profile's cloud base, m. Hand-set.
_STANDARD_NAMES = {
    "time": {"standard_name": "time"},
    "altitude": {"standard_name": "altitude", "positive": "up"},
    "station_latitude": {"standard_name": "latitude"},
    "station_longitude": {"standard_name": "longitude"},
}
#: The attributes that only a station's configuration can fill, and those that it can replace.
_CONFIGURED = ("institution", "principal_investigator", "references")
_FREE_TEXT = (*discovery.FREE_TEXT, *_CONFIGURED, "wmo_id", "history", "overlap_is_corrected")


def by_interval(products: Products) -> Iterator[Products]:
    """Yield each interval as products of its own, with its profiles' cloud bases and its source."""
    intervals = products.intervals
    for end, number in zip(intervals.time, intervals.source.tolist(), strict=True):
        source = products.sources[number]
        row = intervals.within(end - 1, end).with_levels(source.levels)
        clouds = products.clouds.within(end - source.settings.interval, end)
        row, clouds = replace(row, source=0 * row.source), replace(clouds, source=0 * clouds.source)
        yield Products([source], row, clouds, products.newest)


def _median(values: Array) -> Array:
    """Return the lower median of each column, or NaN if most of its values are missing."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    median = ordered[(count - 1).clip(0) // 2, np.arange(ordered.shape[1])]
    return np.where(2 * count >= len(ordered), median, np.nan)


def _base_uncertainty(bases: Array) -> Array:
    """Return each layer's rms deviation from its median base, with one profile's uncertainty."""
    squares = (bases - (median := _median(bases))) ** 2
    variance = np.nansum(squares, axis=0) / np.isfinite(squares).sum(axis=0).clip(1)
    return np.where(np.isnan(median), np.nan, np.sqrt(variance + _BASE_UNCERTAINTY**2))


def _per_interval(products: Products, values: Array, statistic: Callable[[Array], Array]) -> Array:
    """Return a statistic (interval, column) of values (profile, column)."""
    ends, stamps = products.intervals.time, products.clouds.time
    limits = np.searchsorted(stamps, [ends - lengths_of(products), ends], "right")
    result = np.full((len(ends), values.shape[1]), np.nan)
    for row, (first, stop) in enumerate(limits.T.tolist()):
        if stop > first:
            result[row] = statistic(values[first:stop])
    return result


def _bases(products: Products, statistic: Callable[[Array], Array] = _median) -> Array:
    return _per_interval(products, products.clouds.cbh_layers.reshape(-1, CLOUD_LAYERS), statistic)


def attenuated_uncertainty(products: Products) -> Array:
    """Return the attenuated backscatter's standard uncertainty from calibration and noise."""
    intervals, beta = products.intervals, products.intervals.attenuated_backscatter
    relative = np.array([source.constant_uncertainty for source in products.sources])
    with np.errstate(all="ignore"):
        noise = beta / intervals.signal_to_noise
    return np.asarray(np.hypot(relative[intervals.source, None] * beta, noise))


def quality(products: Products) -> Array:
    """Return each level's quality: 0 for valid, 1 for invalid, and 2 for unknown."""
    flags = products.intervals.backscatter_flags
    # As in E-PROFILE's files, levels above the highest cloud base are invalid, except the lowest.
    above_cloud = products.height > np.fmax.reduce(_bases(products), axis=1)[:, None]
    above_cloud[:, :1] = False
    return np.select([above_cloud | (flags & _INVALID != 0), flags & Flag.OBSCURED != 0], [1, 2])


def cloud_cover(products: Products) -> Floats:
    """Return the share of each interval's profiles with cloud, or NaN if the sky was not seen."""
    intervals = products.intervals
    unseen = (intervals.mlh_flags & _NOT_CLEAR != 0) & (intervals.cloud_fraction < 1)
    unseen |= intervals.mlh_flags & Flag.INSTRUMENT_ALARM != 0
    return np.where(unseen, np.nan, intervals.cloud_fraction)


def _cloud_amount(products: Products) -> Array:
    flags = products.intervals.mlh_flags
    oktas = np.rint(8 * cloud_cover(products))
    obscured = np.isnan(oktas) & (flags & Flag.OBSCURED != 0) & (flags & _INVALID == 0)
    return np.where(obscured, _SKY_OBSCURED, oktas)


def _variable(values: Any, units: str, long_name: str, *dimensions: str) -> Variable:
    """Return an L2 variable, whose dimensions are by default time and then altitude."""
    attributes = {"long_name": long_name} | (_TIME_UNITS if units == "days" else {"units": units})
    values = np.asarray(values)
    return Variable(dimensions or ("time", "altitude")[: values.ndim], values, attributes)


def _variables(products: Products) -> dict[str, Variable]:
    intervals, clouds, sources = products.intervals, products.clouds, products.sources
    setup, days = sources[-1].setup, intervals.time.astype(np.int64) / DAY
    latitude, longitude = np.array([setup.latitude, setup.longitude], float)
    ground, length = float(setup.altitude or 0), lengths_of(products) / DAY
    constant = np.array([source.constant for source in sources])[intervals.source]
    beta = intervals.attenuated_backscatter / np.float32(_UNIT)
    error = attenuated_uncertainty(products) / _UNIT
    in_fog = np.where(clouds.cbh_flags & Flag.FOG, clouds.vertical_visibility, np.nan)
    visibility = _per_interval(products, in_fog[:, None], _median)[:, 0]
    bases, base_errors = _bases(products), _bases(products, _base_uncertainty)
    altitudes = products.height + ground
    codes = enumeration("Quality", "valid", "invalid", "unknown")
    variables = {
        "time": _variable(days, "days", "End time (UTC) of the measurement"),
        "start_time": _variable(days - length, "days", "Start time (UTC)"),
        "altitude": _variable(altitudes, "m", "Altitude above sea level", "altitude"),
        "latitude": _variable(np.full_like(beta, latitude), "degrees_north", "Sample latitude"),
        "longitude": _variable(np.full_like(beta, longitude), "degrees_east", "Sample longitude"),
        "attenuated_backscatter_0": _variable(beta, _UNIT_NAME, "Attenuated backscatter"),
        "uncertainties_att_backscatter_0": _variable(
            error.astype("f4"), _UNIT_NAME, "Uncertainty of the attenuated backscatter"
        ),
        "quality_flag": Variable(("time", "altitude"), quality(products).astype("i1"), codes),
        "cloud_base_height": _variable(bases, "m", "Cloud base above ground", "time", "layer"),
        "cbh_uncertainties": _variable(
            base_errors, "m", "Uncertainty of the cloud base", "time", "layer"
        ),
        "vertical_visibility": _variable(visibility, "m", "Vertical visibility"),
        "cloud_amount": _variable(_cloud_amount(products), "1", "Oktas; 9 is an obscured sky"),
        "calibration_constant_0": _variable(constant, "1", "Calibration constant"),
        "l0_wavelength": _variable(setup.wavelength * 1e9, "nm", "Wavelength of the laser"),
        "station_latitude": _variable(latitude, "degrees_north", "Latitude"),
        "station_longitude": _variable(longitude, "degrees_east", "Longitude"),
        "station_altitude": _variable(ground, "m", "Altitude of the station"),
    }
    for name, attributes in _STANDARD_NAMES.items():
        variables[name].attributes.update(attributes)
    if setup.altitude is None:  # Readers subtract it from the altitudes, so it cannot be missing.
        comment = "The station's altitude is unknown and taken as 0: altitudes are above ground."
        for name in ("altitude", "station_altitude"):
            variables[name].attributes["comment"] = comment
    return variables


def wmo_id(ids: StationIds) -> str:
    """Return the five-digit WMO index that a WIGOS identifier contains, or else an empty text."""
    match = re.fullmatch(r"0-2000[01]-0-(\d{5})", ids.wigos_station_id)
    return match[1] if match else ""


def _attributes(ids: StationIds, products: Products, station: str) -> dict[str, Any]:
    setup = products.sources[-1].setup
    return {
        "Conventions": "CF-1.7",
        "title": f"{station} {setup.model}".strip(),
        "site_location": station,
        **dict.fromkeys(_CONFIGURED, ""),
        "wigos_station_id": ids.wigos_station_id,
        "wmo_id": wmo_id(ids),
        "instrument_id": ids.instrument_id,
        "instrument_type": setup.model,
        "instrument_serial_number": setup.serial,
        "instrument_firmware_version": setup.firmware,
        # A Lufft is identified by the serial number of its optical module.
        **({"optical_module_id": setup.serial} if setup.model.startswith("CHM") else {}),
        "overlap_is_corrected": "true" if setup.overlap_corrected else "unknown",
        "source": f"ceilonet {__version__}",
        "history": f"Retrieved by ceilonet {__version__}",
        "comment": "In the layout of E-PROFILE's L2 files; not an E-PROFILE product",
    }


def layout(ids: StationIds) -> Layout:
    return Layout(_variables, partial(_attributes, ids), _FREE_TEXT)


def file_name(ids: StationIds, day: str) -> str:
    """Return E-PROFILE's name for the L2 file of a day that is given as YYYY-MM-DD."""
    return f"L2_{ids.wigos_station_id}_{ids.instrument_id}{day.replace('-', '')}.nc"


def interval_file_name(ids: StationIds, station: str, end: np.datetime64, kind: str) -> str:
    """Return the name of the "l2" or "bufr" file of the interval that ends at `end`."""
    site = ids.wigos_station_id or safe_file_name(station)
    stem = f"{site}_{ids.instrument_id}{end.item():%Y%m%d%H%M}"
    return f"L2_{stem}.nc" if kind == "l2" else f"{stem}.bufr"
