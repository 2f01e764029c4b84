"""What the chain gives. A field's name and metadata are those of its NetCDF variable."""

from collections.abc import Sequence
from dataclasses import Field, dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ceilonet.model.aerosol_types import MASS_FACTORS
from ceilonet.model.arrays import Array, Columns, Floats, Ints, Mask, Times
from ceilonet.model.context import STEP_FACTOR, STEP_FACTOR_UNCERTAINTY
from ceilonet.model.flags import Flag
from ceilonet.model.grid import LEVEL, centres, interval_end
from ceilonet.model.profiles import Setup
from ceilonet.model.settings import Settings
from ceilonet.model.units import HOUR

CANDIDATES = 4
CLOUD_LAYERS = ELEVATED_LAYERS = 3
#: The lengths of the dimensions that have a fixed one.
WIDTHS = {"candidate": CANDIDATES, "layer": CLOUD_LAYERS}
PEAK_CLASSES = ("possible", "likely", "highly_likely")


class Target(IntEnum):
    """What fills a level. The values are stored."""

    CLEAR = 0
    AEROSOL = 1
    DEPOLARISING_AEROSOL = 2
    LIQUID_CLOUD = 3
    ICE_CLOUD = 4
    PRECIPITATION = 5
    UNSEEN = 6
    CLOUD = 7


def _variable(units: str, meaning: str, across: str | None = None, fill: float = np.nan) -> Any:
    return field(metadata={"units": units, "long_name": meaning, "across": across, "fill": fill})


@dataclass(frozen=True)
class Table(Columns):
    """Products, and where each row comes from."""

    #: Index into `Products.sources`.
    source: Ints

    def within(self, after: np.datetime64, last: np.datetime64) -> Self:
        return self[slice(*np.searchsorted(self.time, (after, last), "right"))]

    def of_source(self, number: int) -> Self:
        """For rows that are in order of their sources."""
        return self[slice(*np.searchsorted(self.source, (number, number + 1)))]

    @classmethod
    def profile_fields(cls) -> list[Field[Any]]:
        """Those that have a value for each level."""
        return [f for f in fields(cls) if f.metadata.get("across") in ("height", "level")]

    @property
    def levels(self) -> int:
        return max((getattr(self, f.name).shape[1] for f in self.profile_fields()), default=0)

    def with_levels(self, count: int) -> Self:
        """The same rows with their profiles cut or padded at the top."""
        changes = {}
        for column in self.profile_fields():
            values = getattr(self, column.name)
            if values.shape[1] != count:
                padding = (0, 0), (0, max(count - values.shape[1], 0))
                fill = column.metadata["fill"]
                changes[column.name] = np.pad(values[:, :count], padding, constant_values=fill)
        return replace(self, **changes)

    def renumbered(self, first: int) -> Self:
        """The same rows, for when their sources stand behind `first` others."""
        return replace(self, source=self.source + first)

    @classmethod
    def blank(cls, time: Times) -> Self:
        """Rows in which nothing has been retrieved."""
        columns: dict[str, Array] = {}
        for column in (column for column in fields(cls) if column.metadata):
            across = column.metadata["across"]
            shape = (len(time), WIDTHS.get(across, 0)) if across else (len(time),)
            whole = column.type is Ints
            columns[column.name] = np.full(shape, 0 if whole else np.nan, "i4" if whole else "f4")
        return cls(time.copy(), np.zeros(len(time), np.int32), **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All rows in order of time; shorter profiles are padded at the top."""
        if len(parts) == 1:
            return parts[0]
        levels = max(part.levels for part in parts)
        rows = cls.stacked([part.with_levels(levels) for part in parts])
        return rows[np.argsort(rows.time, kind="stable")]


@dataclass(frozen=True)
class CloudBases(Table):
    """One row per profile."""

    cbh: Floats = _variable("m", "height at which the lowest cloud begins")
    cbh_sor: Floats = _variable("m", "cloud base by slant optical range")
    cbh_sor_uncertainty: Floats = _variable("m", "standard uncertainty of cbh_sor")
    cbh_mor: Floats = _variable("m", "cloud base by meteorological optical range")
    cbh_layers: Floats = _variable("m", "heights at which cloud layers begin", "layer")
    cbh_firmware: Floats = _variable("m", "lowest cloud base reported by the instrument")
    vertical_visibility: Floats = _variable("m", "height at which optical depth reaches 3")
    vertical_visibility_firmware: Floats = _variable(
        "m", "vertical visibility reported by the instrument"
    )
    cloud_optical_depth: Floats = _variable("1", "optical depth reached by the cloud inversion")
    clear_height: Floats = _variable("m", "height up to which a cloudless profile is known clear")
    cbh_flags: Ints = _variable("1", "flags of the cloud bases")


@dataclass(frozen=True)
class Evidence(Table):
    """What the tracker knows of each interval. Profiles are shares of the signal just below."""

    flags: Ints = _variable("1", "flags of the interval")
    lowest: Floats = _variable("m", "lowest height at which an edge can be seen")
    highest: Floats = _variable("m", "greatest such height")
    cloud_base: Floats = _variable("m", "usual base of the lowest cloud; infinite for none")
    cloud_limit: Floats = _variable("m", "height that cloud lets no mixing height pass")
    aerosol_top: Floats = _variable("m", "top of the aerosol that is joined to the ground")
    fall: Floats = _variable("1", "wavelet spectrogram", "level")
    fall_noise: Floats = _variable("1", "its noise", "level")
    slow_fall: Floats = _variable("1", "gradient of the running average", "level")
    slow_noise: Floats = _variable("1", "its noise", "level")
    deviation: Floats = _variable("1", "deviation in time within the running average", "level")
    signal: Floats = _variable("1", "running average over that of the lowest air", "level")
    depolarisation_step: Floats = _variable("1", "change of depolarisation, less noise", "level")
    broad_fall: Floats = _variable("1", "fall over a fifth of the height, in its noise", "level")
    wavelet: Floats = _variable("m", "the wavelet method's candidates", "candidate")
    wavelet_quality: Floats = _variable("1", "their quality index", "candidate")
    peak: Floats = _variable("m", "the peak method's candidates", "candidate")
    peak_quality: Floats = _variable("km-1", "their quality factor", "candidate")


@dataclass(frozen=True)
class Track(Table):
    """The fields of an interval that the tracker gives."""

    mlh: Floats = _variable("m", "mixing layer height above ground, best estimate")
    mlh_uncertainty: Floats = _variable("m", "standard uncertainty of the mixing layer height")
    mlh_flags: Ints = _variable("1", "flags of the mixing layer height")
    aerosol_top: Floats = _variable("m", "top of the residual layer, or of the whole aerosol layer")

    def final_at(self, sources: Sequence["Source"]) -> Times:
        """For each interval, the time of the last profile that can change it."""
        ahead = np.array([source.settings.look_ahead for source in sources], np.int64)
        return np.asarray(interval_end(self.time, HOUR) + ahead[self.source])

    def lasting_flags(self) -> np.int32:
        """Those that most intervals of the last hour have, if the rows span half of it."""
        if self.time[-1] - self.time[0] < HOUR // 2:
            return np.int32(0)
        hour, bits = self.mlh_flags[self.time > self.time[-1] - HOUR], np.array(list(Flag))
        return np.int32(bits[np.mean(hour[:, None] & bits != 0, axis=0) > 0.5].sum())


@dataclass(frozen=True)
class Intervals(Track):
    """One row per interval that has a profile; `time` is its end."""

    profiles: Ints = _variable("1", "number of profiles averaged")
    cloud_fraction: Floats = _variable("1", "share of the profiles with cloud")
    usable_height: Floats = _variable("m", "top of the usable cloud-free signal")

    mlh_wavelet: Floats = _variable("m", "mixing layer height by the wavelet method")
    mlh_peak: Floats = _variable("m", "mixing layer height by the peak method")
    mlh_firmware: Floats = _variable("m", "lowest aerosol layer top reported by the instrument")
    mlh_wavelet_candidates: Floats = _variable("m", "wavelet candidates", "candidate")
    mlh_wavelet_quality: Floats = _variable("1", "quality index, 0 to 1", "candidate")
    mlh_peak_candidates: Floats = _variable("m", "peak candidates", "candidate")
    mlh_peak_quality: Floats = _variable("km-1", "quality factor Q", "candidate")
    mlh_peak_class: Ints = _variable("1", "class of Q", "candidate", 0)
    elevated_base: Floats = _variable("m", "bases of aerosol layers aloft", "layer")
    elevated_top: Floats = _variable("m", "tops of aerosol layers aloft", "layer")

    attenuated_backscatter: Floats = _variable(
        "m-1 sr-1", "attenuated backscatter, cloud included", "height"
    )
    signal_to_noise: Floats = _variable(
        "1", "signal-to-noise ratio of the attenuated backscatter", "height"
    )
    aerosol_backscatter: Floats = _variable("m-1 sr-1", "particle backscatter", "height")
    aerosol_backscatter_uncertainty: Floats = _variable(
        "m-1 sr-1", "standard uncertainty of the particle backscatter", "height"
    )
    backscatter_flags: Ints = _variable(
        "1", "flags of the particle backscatter", "height", int(Flag.NO_SIGNAL)
    )
    depolarisation: Floats = _variable("1", "volume linear depolarisation ratio", "height")
    target_class: Ints = _variable("1", "what fills the level", "height", int(Target.UNSEEN))

    aod: Floats = _variable("1", "aerosol optical depth at the laser's wavelength")
    aod_uncertainty: Floats = _variable("1", "standard uncertainty of the optical depth")
    integrated_backscatter: Floats = _variable("sr-1", "particle backscatter of the column")
    aod_flags: Ints = _variable("1", "flags of the optical depth")


@dataclass(frozen=True)
class Source:
    """What lies behind a result."""

    setup: Setup
    settings: Settings
    constant: float
    #: Where the constant comes from: nominal, configured, manual, or a method of calibration.
    calibration: str
    #: Relative.
    constant_uncertainty: float
    step_factor: float = STEP_FACTOR
    step_uncertainty: float = STEP_FACTOR_UNCERTAINTY
    #: The launch of the sounding that was used.
    sounding: np.datetime64 | None = None
    #: When the corrections that were used were measured.
    overlap: np.datetime64 | None = None
    background: np.datetime64 | None = None

    @property
    def mass_factor(self) -> float:
        """Mass over extinction, kg/m2."""
        return MASS_FACTORS[self.settings.aerosol_type].at(self.setup.wavelength)

    @property
    def mass_uncertainty(self) -> float:
        """What that and the lidar ratio add to the relative uncertainty of particle backscatter."""
        of_ratio = self.settings.lidar_ratio_uncertainty / self.settings.lidar_ratio
        return float(np.hypot(of_ratio, MASS_FACTORS[self.settings.aerosol_type].uncertainty))

    @property
    def calibrated(self) -> bool:
        return self.calibration != "nominal"

    @property
    def levels(self) -> int:
        top = min(self.settings.max_height, self.setup.ranges[-1] if self.setup.ranges else 0)
        return int(top // LEVEL)

    @property
    def first_gate(self) -> int:
        """The lowest with usable overlap."""
        return int(np.searchsorted(self.setup.range, self.settings.min_height))

    @property
    def has_signal(self) -> bool:
        """Whether the profiles reach far enough above that for any retrieval."""
        return self.levels * LEVEL >= self.settings.min_height + 4 * LEVEL


@dataclass(frozen=True)
class Products:
    sources: list[Source]
    intervals: Intervals
    clouds: CloudBases
    #: Stamp of the station's newest profile that has been processed.
    newest: np.datetime64

    @property
    def height(self) -> Floats:
        return centres(self.intervals.levels)

    @property
    def final(self) -> Mask:
        return self.intervals.final_at(self.sources) <= self.newest


@dataclass(frozen=True)
class Report:
    """METAR cloud groups for the half hour that ends at `time`."""

    time: np.datetime64
    groups: str
    #: Share of it with usable profiles.
    coverage: float
    #: A digest of all that it was made from.
    basis: int | None = None
