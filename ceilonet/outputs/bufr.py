"""An interval's profile and cloud as a WMO BUFR message in sequence 3 09 026, through ecCodes.

The code figures are those of the Manual on Codes (WMO-No. 306), volume I.2.
"""

import weakref
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ceilonet.config.keys import StationIds
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.flags import Flag
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Products
from ceilonet.outputs import eprofile, extras
from ceilonet.outputs.atomic import atomic_write

SEQUENCE = 309026  # The sequence for a single-wavelength elastic backscatter lidar.
_HEADER = {
    "masterTablesVersionNumber": 36,  # The first version that has the sequence.
    "dataCategory": 2,  # Vertical soundings, other than from satellites.
    "internationalDataSubCategory": 255,
    "dataSubCategory": 255,
}
_NO_CENTRE = 65535  # The missing value of Common Code Table C-11.
_MAX_UPDATES = 255  # The greatest update sequence number that a message can hold.
_MAX_WIGOS = (14, 65534, 65534)  # The greatest series, issuer and issue number of a WIGOS id.
_SPEED_OF_LIGHT = 299_792_458.0  # m s-1.
_END_TIME = 29  # Code table 0 08 021: time of ending.
_TIME_AVERAGED = 2  # Code table 0 08 021.
_ELASTIC_LIDAR = 1  # Code table 0 02 006.
_STANDARD_UNCERTAINTY = 0  # Code table 0 08 092.
_TOTAL_UNCERTAINTY = 0  # Code table 0 08 093.
_NO_CLOUD_DETECTED = 20  # Code table 0 08 002.
_FIRST_DETECTED_LAYER = 21  # Code table 0 08 002.
_SUSPECT = Flag.SUSPECT_CONSTANT | Flag.BELOW_OVERLAP  # Flags that also make a level suspect.
#: The values of the elements by their ecCodes keys, in order of occurrence. NaN is missing.
Elements = dict[str, Any]


def wigos_parts(station: str, ids: StationIds) -> tuple[int, int, int, str]:
    """Return the series, issuer, issue number and local part of a station's WIGOS identifier."""
    if not ids.wigos_station_id:
        raise ConfigError(f"BUFR needs a WIGOS identifier: give '{station}' a wigos_station_id")
    series, issuer, issue, local = ids.wigos_station_id.split("-")
    numbers = int(series), int(issuer), int(issue)
    if any(number > limit for number, limit in zip(numbers, _MAX_WIGOS, strict=True)):
        raise ConfigError(
            f"the wigos_station_id of '{station}' is no WIGOS identifier: its first three "
            f"numbers can be at most {'-'.join(map(str, _MAX_WIGOS))}"
        )
    return *numbers, local


def _identity(interval: Products, station: str, ids: StationIds) -> Elements:
    setup, length = interval.sources[0].setup, interval.sources[0].settings.interval
    if length % 60:
        raise CeilonetError(f"{station}: BUFR needs an interval of whole minutes, not {length} s")
    series, issuer, issue, local = wigos_parts(station, ids)
    index, end = eprofile.wmo_id(ids), interval.intervals.time[0].item()
    return {
        "wigosIdentifierSeries": series,
        "wigosIssuerOfIdentifier": issuer,
        "wigosIssueNumber": issue,
        "wigosLocalIdentifierCharacter": local,
        "blockNumber": int(index[:2]) if index else np.nan,
        "stationNumber": int(index[2:]) if index else np.nan,
        "heightOfStationGroundAboveMeanSeaLevel": np.float64(setup.altitude),
        "timeSignificance": [_END_TIME, _TIME_AVERAGED],
        **{name: getattr(end, name) for name in ("year", "month", "day", "hour", "minute")},
        "timePeriod": -length // 60,
        "upperAirRemoteSensingInstrumentType": _ELASTIC_LIDAR,
        "uniqueIdentifierForProfile": f"{ids.instrument_id}{end:%d%H%M}",
        "observingPlatformManufacturerModel": setup.model.encode("ascii", "replace").decode()[:20],
        "meanFrequency": _SPEED_OF_LIGHT / setup.wavelength,
        "measurementUncertaintyExpression": _STANDARD_UNCERTAINTY,
        "measurementUncertaintySignificance": _TOTAL_UNCERTAINTY,
    }


def _clouds(interval: Products) -> Elements:
    """Return the cloud cover and the lowest base. The amounts of single layers are not known."""
    clouds, cover = interval.clouds, float(eprofile.cloud_cover(interval)[0])
    bases = clouds.cbh[clouds.cbh_flags & Flag.INSTRUMENT_ALARM == 0]
    base = np.fmin.reduce(bases, initial=np.nan)
    significance = _NO_CLOUD_DETECTED if cover == 0 else np.nan
    return {
        "cloudCoverTotal": 100 * cover,
        "verticalSignificanceSurfaceObservations": [
            significance,
            _FIRST_DETECTED_LAYER if np.isfinite(base) else significance,
        ],
        "cloudAmount": [0 if cover == 0 else np.nan] * 2,
        "heightOfBaseOfCloud": [base] * 2,
    }


def _levels(interval: Products) -> Elements:
    """Return the profile. Its depolarisation is left missing: BUFR's is that of particles alone."""
    rows, setup, settings = (
        interval.intervals,
        interval.sources[0].setup,
        interval.sources[0].settings,
    )
    attenuated, particle = rows.attenuated_backscatter[0], rows.aerosol_backscatter[0]
    error = rows.aerosol_backscatter_uncertainty[0]
    ratio = np.where(np.isfinite(particle), settings.lidar_ratio, np.nan)
    ratio_error = np.where(np.isfinite(particle), settings.lidar_ratio_uncertainty, np.nan)
    suspect = (eprofile.quality(interval)[0] != 0) | (rows.backscatter_flags[0] & _SUSPECT != 0)
    latitude, longitude, ground = np.array([setup.latitude, setup.longitude, setup.altitude], float)
    return {
        # The station's position comes first, and then that of each level.
        "latitude": np.full(1 + rows.levels, latitude),
        "longitude": np.full(1 + rows.levels, (longitude + 180) % 360 - 180),
        "height": interval.height + ground,
        "attenuatedBackscatter1": attenuated,
        "uncertaintyInAttenuatedBackscatter": eprofile.attenuated_uncertainty(interval)[0],
        "particleBackscatterCoefficient1": particle,
        "uncertaintyInParticleBackscatterCoefficient": error,
        "particleExtinctionCoefficient1": ratio * particle,
        "uncertaintyInParticleExtinctionCoefficient": np.hypot(
            ratio * error, ratio_error * particle
        ),
        "particleLidarRatio1": ratio,
        "uncertaintyInLidarRatio1": ratio_error,
        "qualityInformation": np.where(np.isfinite(attenuated), suspect, np.nan),
        "verticalResolution": np.full(rows.levels, LEVEL),
    }


class _Template:
    """An ecCodes message with a given number of levels. It is reused, as its expansion is slow."""

    def __init__(self, levels: int) -> None:
        self._codes = codes = extras.require("eccodes", "bufr")
        self._handle = handle = codes.codes_bufr_new_from_samples("BUFR4")
        weakref.finalize(self, codes.codes_release, handle)
        for key, value in _HEADER.items():
            codes.codes_set(handle, key, value)
        codes.codes_set(handle, "inputExtendedDelayedDescriptorReplicationFactor", levels)
        codes.codes_set(handle, "unexpandedDescriptors", SEQUENCE)

    def _codable(self, key: str, values: Any) -> Any:
        """Return numbers in which those that the element cannot hold are missing, not clipped."""
        scale, reference, width = (
            self._codes.codes_get(self._handle, f"#1#{key}->{name}")
            for name in ("scale", "reference", "width")
        )
        steps = np.rint(np.array(values, float, ndmin=1) * 10.0**scale)
        # The code in which all bits are set stands for a missing value.
        fits = (steps >= reference) & (steps < reference + 2**width - 1)
        return np.where(fits, steps / 10.0**scale, self._codes.CODES_MISSING_DOUBLE)

    def encode(self, header: dict[str, int], elements: Elements) -> bytes:
        codes, handle = self._codes, self._handle
        for key, value in (header | elements).items():
            if key in header or isinstance(value, str):
                codes.codes_set(handle, key, value)
            elif np.size(value):
                codes.codes_set_double_array(handle, key, self._codable(key, value))
        codes.codes_set(handle, "pack", 1)
        return bytes(codes.codes_get_message(handle))


_template = lru_cache(4)(_Template)


def message(interval: Products, station: str, ids: StationIds, updates: int = 0) -> bytes:
    """Return the message of a single interval that has been corrected `updates` times."""
    end = interval.intervals.time[0].item()
    parts = "year", "month", "day", "hour", "minute", "second"
    header = {f"typical{name.title()}": getattr(end, name) for name in parts}
    header["bufrHeaderCentre"] = _NO_CENTRE if ids.bufr_centre is None else ids.bufr_centre
    header["updateSequenceNumber"] = min(updates, _MAX_UPDATES)
    elements = _identity(interval, station, ids) | _clouds(interval) | _levels(interval)
    return _template(interval.intervals.levels).encode(header, elements)


def write(messages: Iterable[bytes], path: Path) -> int:
    """Write messages one after another to a file, and return their number."""
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        return sum(file.write(content) > 0 for content in messages)
