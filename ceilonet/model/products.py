"""The products of the chain. A field's name and metadata are those of its NetCDF variable."""

from collections.abc import Sequence
from dataclasses import Field, dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ceilonet.model.arrays import Array, Columns, Floats, Ints, Mask, Times
from ceilonet.model.configuration.aerosol_types import (
    MAX_HAZE,
    MAX_OVER_PEAK,
    Conversion,
    conversion,
)
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.context import STEP_FACTOR, STEP_FACTOR_UNCERTAINTY
from ceilonet.model.flags import Flag
from ceilonet.model.grid import LEVEL, centres, interval_end
from ceilonet.model.profiles import Setup
from ceilonet.model.units import HOUR

CANDIDATES = 4  # Number of candidate layer tops that are stored for each method and interval.
CLOUD_LAYERS = 3  # Number of cloud layers stored per profile, and of elevated layers per interval.
DIMENSION_LENGTHS = {"candidate": CANDIDATES, "layer": CLOUD_LAYERS}
PEAK_CLASSES = ("possible", "likely", "highly_likely")
_MICRO = "1e-6 m-1 sr-1"


class Target(IntEnum):
    """The class of scatterer in a height level. The numerical values are stored."""

    CLEAR = 0
    AEROSOL = 1
    DEPOLARISING_AEROSOL = 2
    LIQUID_CLOUD = 3
    ICE_CLOUD = 4
    PRECIPITATION = 5
    UNSEEN = 6
    CLOUD = 7


#: The classes of the levels that have a mass concentration.
WITH_MASS = (Target.CLEAR, Target.AEROSOL, Target.DEPOLARISING_AEROSOL)


def _variable(units: str, meaning: str, across: str | None = None, fill: float = np.nan) -> Any:
    return field(metadata={"units": units, "long_name": meaning, "across": across, "fill": fill})


@dataclass(frozen=True)
class Table(Columns):
    """A table of products, with one row for each time and the provenance of each row."""

    source: Ints  # Each row's index into the list of provenances that accompanies the products.

    def within(self, after: np.datetime64, last: np.datetime64) -> Self:
        return self[slice(*np.searchsorted(self.time, (after, last), "right"))]

    def of_source(self, number: int) -> Self:
        """Return the product rows of one provenance. The table must be sorted by provenance."""
        return self[slice(*np.searchsorted(self.source, (number, number + 1)))]

    @classmethod
    def profile_fields(cls) -> list[Field[Any]]:
        """Return the fields that have a value for each height level."""
        return [f for f in fields(cls) if f.metadata.get("across") in ("height", "level")]

    @property
    def levels(self) -> int:
        return max((getattr(self, f.name).shape[1] for f in self.profile_fields()), default=0)

    def with_levels(self, count: int) -> Self:
        changes = {}
        for column in self.profile_fields():
            values = getattr(self, column.name)
            if values.shape[1] != count:
                padding = (0, 0), (0, max(count - values.shape[1], 0))
                fill = column.metadata["fill"]
                changes[column.name] = np.pad(values[:, :count], padding, constant_values=fill)
        return replace(self, **changes)

    def with_source_offset(self, offset: int) -> Self:
        return replace(self, source=self.source + offset)

    @classmethod
    def blank(cls, time: Times) -> Self:
        """Return a table for these times in which all floats are NaN and all integers are 0."""
        columns: dict[str, Array] = {}
        for column in (column for column in fields(cls) if column.metadata):
            across = column.metadata["across"]
            shape = (len(time), DIMENSION_LENGTHS.get(across, 0)) if across else (len(time),)
            fill, dtype = (0, "i4") if column.type is Ints else (np.nan, "f4")
            columns[column.name] = np.full(shape, fill, dtype)
        return cls(time.copy(), np.zeros(len(time), np.int32), **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        levels = max(part.levels for part in parts)
        rows = cls.stacked([part.with_levels(levels) for part in parts])
        return rows[np.argsort(rows.time, kind="stable")]


@dataclass(frozen=True)
class CloudBases(Table):
    """The cloud products, with one row for each profile."""

    cbh: Floats = _variable("m", "base height of the lowest cloud, from the onset of its echo")
    cbh_sor: Floats = _variable("m", "cloud base height by slant optical range")
    cbh_sor_uncertainty: Floats = _variable(
        "m", "standard uncertainty of the cloud base height by slant optical range"
    )
    cbh_mor: Floats = _variable("m", "cloud base height by meteorological optical range")
    cbh_layers: Floats = _variable("m", "base heights of the cloud layers, lowest first", "layer")
    cbh_firmware: Floats = _variable("m", "lowest cloud base height reported by the instrument")
    vertical_visibility: Floats = _variable("m", "vertical visibility, at an optical depth of 3")
    vertical_visibility_firmware: Floats = _variable(
        "m", "vertical visibility reported by the instrument"
    )
    cloud_optical_depth: Floats = _variable("1", "optical depth up to the end of the cloud echo")
    clear_height: Floats = _variable("m", "height up to which the sky is known to be cloud-free")
    cbh_flags: Ints = _variable("1", "quality flags of the cloud base heights")
    cbh_layers_firmware: Floats = _variable("m", "cloud bases reported by the instrument", "layer")


@dataclass(frozen=True)
class Evidence(Table):
    """The tracker's input for each interval. The profiles lie on the bins of `grid.BIN_EDGES`."""

    flags: Ints = _variable("1", "quality flags of the interval")
    lowest: Floats = _variable("m", "lowest height at which a layer top can be detected")
    highest: Floats = _variable("m", "greatest height at which a layer top can be detected")
    cloud_base: Floats = _variable("m", "lower quartile of the cloud bases; infinite if few")
    cloud_limit: Floats = _variable("m", "upper limit that cloud sets to the mixing layer height")
    aerosol_top: Floats = _variable("m", "top of the aerosol layer that touches the ground")
    backscatter: Floats = _variable(_MICRO, "mean signal, without cloud if possible", "level")
    noise: Floats = _variable(_MICRO, "standard deviation of the mean signal's noise", "level")
    cloud_free: Floats = _variable("1", "fraction of the bin that has a cloud-free mean", "level")
    cloud: Floats = _variable("1", "fraction of the bin that is in the cloud mask", "level")
    variability: Floats = _variable(_MICRO, "standard deviation within the interval", "level")
    cross_share: Floats = _variable("1", "cross-polarised share of the signal", "level")
    spectrogram: Floats = _variable(_MICRO, "spectrogram of the wavelet method", "level")
    gradient: Floats = _variable(_MICRO, "fall of the signal in the peak method's filter", "level")
    running_deviation: Floats = _variable(_MICRO, "peak method's deviation in time", "level")


@dataclass(frozen=True)
class Track(Table):
    """The tracker's products, with one row for each interval."""

    mlh: Floats = _variable("m", "mixing layer height above ground, best estimate")
    mlh_uncertainty: Floats = _variable("m", "standard uncertainty of the mixing layer height")
    mlh_lower: Floats = _variable("m", "10th percentile of the mixing layer height")
    mlh_upper: Floats = _variable("m", "90th percentile of the mixing layer height")
    mlh_flags: Ints = _variable("1", "quality flags of the mixing layer height")
    aerosol_top: Floats = _variable("m", "top of the residual layer, or of the whole aerosol layer")

    def final_at(self, sources: Sequence["Source"]) -> Times:
        """Return the time after which new profiles no longer change each mixing layer height."""
        ahead = np.array([source.settings.look_ahead for source in sources], np.int64)
        return np.asarray(interval_end(self.time, HOUR) + ahead[self.source])

    def lasting_flags(self) -> np.int32:
        """Return the MLH flags set for most of the last hour; none with under 30 min of data."""
        if self.time[-1] - self.time[0] < HOUR // 2:
            return np.int32(0)
        hour, bits = self.mlh_flags[self.time > self.time[-1] - HOUR], np.array(list(Flag))
        return np.int32(bits[np.mean(hour[:, None] & bits != 0, axis=0) > 0.5].sum())


@dataclass(frozen=True)
class Intervals(Track):
    """All products of the intervals that contain a profile. `time` is the end of each interval."""

    profiles: Ints = _variable("1", "number of profiles averaged")
    cloud_fraction: Floats = _variable("1", "fraction of the interval's profiles with cloud")
    usable_height: Floats = _variable("m", "top of the usable cloud-free signal")

    mlh_wavelet: Floats = _variable("m", "mixing layer height by the wavelet method")
    mlh_peak: Floats = _variable("m", "mixing layer height by the peak method")
    mlh_firmware: Floats = _variable("m", "lowest aerosol layer top reported by the instrument")
    mlh_wavelet_candidates: Floats = _variable("m", "layer tops by the wavelet method", "candidate")
    mlh_wavelet_quality: Floats = _variable(
        "1", "quality index of the layer tops by the wavelet method, from 0 to 1", "candidate"
    )
    mlh_peak_candidates: Floats = _variable("m", "layer tops by the peak method", "candidate")
    mlh_peak_quality: Floats = _variable(
        "km-1", "quality factor of the layer tops by the peak method", "candidate"
    )
    mlh_peak_class: Ints = _variable("1", "quality class of peak-method layer tops", "candidate", 0)
    elevated_base: Floats = _variable("m", "base heights of elevated aerosol layers", "layer")
    elevated_top: Floats = _variable("m", "top heights of elevated aerosol layers", "layer")

    ceiling: Floats = _variable("m", "height at or below which 5/8 of the profiles have cloud")
    ceiling_grade: Ints = _variable("1", "how clearly the interval shows a low ceiling")
    fog_grade: Ints = _variable("1", "how clearly the interval shows fog")
    plume_grade: Ints = _variable("1", "how clearly a possible plume is seen", "candidate", 0)
    plume_tracked: Ints = _variable("1", "1 if the plume belongs to an event", "candidate", 0)
    plume_grounded: Ints = _variable("1", "1 if a plume has no cleaner air below", "candidate", 0)
    plume_base: Floats = _variable("m", "base of a possible plume, at half maximum", "candidate")
    plume_top: Floats = _variable("m", "top of a possible plume, at half maximum", "candidate")
    plume_lowest: Floats = _variable("m", "lowest height of a plume's aerosol", "candidate")
    plume_highest: Floats = _variable("m", "greatest height of a plume's aerosol", "candidate")
    plume_peak: Floats = _variable("m-1 sr-1", "peak particle backscatter of a plume", "candidate")
    plume_peak_uncertainty: Floats = _variable(
        "m-1 sr-1", "standard uncertainty of a plume's peak backscatter", "candidate"
    )
    plume_integral: Floats = _variable("sr-1", "integrated backscatter of a plume", "candidate")
    plume_depolarisation: Floats = _variable("1", "volume depolarisation of a plume", "candidate")
    plume_reach: Floats = _variable("m", "height up to which plumes were sought")
    plume_limit: Floats = _variable(
        "m-1 sr-1", "least detectable plume backscatter at 1 km; it grows with the height squared"
    )

    attenuated_backscatter: Floats = _variable(
        "m-1 sr-1", "attenuated backscatter coefficient, including cloud", "height"
    )
    signal_to_noise: Floats = _variable(
        "1", "signal-to-noise ratio of the attenuated backscatter", "height"
    )
    aerosol_backscatter: Floats = _variable(
        "m-1 sr-1", "particle backscatter coefficient", "height"
    )
    aerosol_backscatter_uncertainty: Floats = _variable(
        "m-1 sr-1", "standard uncertainty of the particle backscatter coefficient", "height"
    )
    backscatter_flags: Ints = _variable(
        "1", "quality flags of the particle backscatter coefficient", "height", int(Flag.NO_SIGNAL)
    )
    depolarisation: Floats = _variable("1", "volume linear depolarisation ratio", "height")
    target_class: Ints = _variable("1", "target classification", "height", int(Target.UNSEEN))

    aod: Floats = _variable("1", "aerosol optical depth at the laser's wavelength")
    aod_uncertainty: Floats = _variable("1", "standard uncertainty of the aerosol optical depth")
    integrated_backscatter: Floats = _variable("sr-1", "column-integrated particle backscatter")
    aod_flags: Ints = _variable("1", "quality flags of the aerosol optical depth")

    @property
    def in_plume(self) -> Mask:
        """Whether each level (interval, level) lies in a tracked aerosol layer."""
        height, inside = centres(self.levels), np.zeros((len(self), self.levels), bool)
        for row, layer in np.argwhere(self.plume_tracked):
            low, high = self.plume_lowest[row, layer], self.plume_highest[row, layer]
            inside[row] |= (height > low) & (height < high)
        return inside

    def mass(self, sources: Sequence["Source"]) -> tuple[Floats, Floats]:
        """Return the mass concentration (interval, level) and its uncertainty, in kg m-3."""
        pairs = np.array([(s.background_mass, s.plume_mass) for s in sources], "f4")
        pairs, row, inside = pairs.reshape(-1, 2, 2), self.source[:, None], self.in_plume
        chosen = pairs[row, inside.astype(np.int8)]
        backscatter, error = self.aerosol_backscatter, self.aerosol_backscatter_uncertainty
        peak = np.where(self.plume_tracked, self.plume_peak, 0).max(axis=1, keepdims=True)
        doubtful = backscatter > np.maximum(MAX_HAZE, MAX_OVER_PEAK * peak * inside)
        doubtful &= pairs[row, 0, 0] != pairs[row, 1, 0]
        has_mass = np.isin(self.target_class, WITH_MASS) & ~doubtful
        has_mass |= np.array([s.former_mass is not None for s in sources], bool)[row]
        factor = np.where(has_mass, chosen[..., 0], np.float32("nan"))
        return backscatter * factor, np.hypot(error, backscatter * chosen[..., 1]) * factor


@dataclass(frozen=True)
class Source:
    """The provenance of a result: the setup, settings, calibration and corrections behind it."""

    setup: Setup
    settings: Settings
    constant: float
    calibration: str  # Calibration constant's origin: nominal, configured, manual or a method.
    constant_uncertainty: float  # Relative standard uncertainty of the calibration constant.
    step_factor: float = STEP_FACTOR
    step_uncertainty: float = STEP_FACTOR_UNCERTAINTY
    sounding: np.datetime64 | None = None  # Launch time of the sounding that was used.
    overlap: np.datetime64 | None = None  # When the overlap correction in use was measured.
    background: np.datetime64 | None = None  # When the background correction in use was measured.
    mlh_model: str | None = None  # `Weights.label` of the network; None before release 0.3.
    weather_model: str | None = None  # Name of the model whose profile stood in for a sounding.
    former_mass: Conversion | None = None  # The conversion of all levels before release 0.3.

    @property
    def atmosphere(self) -> str:
        """The origin of the air's density and humidity: sounding, model or standard."""
        return "model" if self.weather_model else "sounding" if self.sounding else "standard"

    @property
    def plume_mass(self) -> Conversion:
        return self.former_mass or conversion(self.settings.aerosol_type, self.setup.wavelength)

    @property
    def background_mass(self) -> Conversion:
        kind = self.settings.type_outside_plumes
        return self.former_mass or conversion(kind, self.setup.wavelength)

    @property
    def mass_factor(self) -> float:
        """A tracked layer's mass divided by the extinction that `lidar_ratio` gives, in kg m-2."""
        return self.plume_mass.factor / self.settings.lidar_ratio

    @property
    def levels(self) -> int:
        top = min(self.settings.max_height, self.setup.ranges[-1] if self.setup.ranges else 0)
        return int(top // LEVEL)

    @property
    def first_gate(self) -> int:
        """The index of the lowest range gate with usable overlap."""
        return int(np.searchsorted(self.setup.range, self.settings.min_height))

    @property
    def has_signal(self) -> bool:
        """Whether the profiles reach at least 120 m above the lowest height of usable overlap."""
        return self.levels * LEVEL >= self.settings.min_height + 4 * LEVEL


@dataclass(frozen=True)
class Products:
    sources: list[Source]
    intervals: Intervals
    clouds: CloudBases
    newest: np.datetime64  # Time stamp of the station's newest processed profile.

    @property
    def height(self) -> Floats:
        return centres(self.intervals.levels)

    @property
    def final(self) -> Mask:
        return self.intervals.final_at(self.sources) <= self.newest


@dataclass(frozen=True)
class Report:
    """The sky condition of the half hour that ends at `time`. Its numbers are None if unknown."""

    time: np.datetime64
    groups: str
    coverage: float  # Fraction of the half hour that has usable profiles.
    ceiling: float | None = None  # Lowest base of 5 oktas or more, or vertical visibility, m.
    total_oktas: int | None = None  # Total cloud cover at any height; 8 if the sky is obscured.
    bases: Sequence[float] | None = None  # Base of each reported layer, m.
    oktas: Sequence[int] | None = None  # Cloud amount of each reported layer.
    basis: int | None = None  # Hash of a METAR report's inputs, to tell when it is out of date.
