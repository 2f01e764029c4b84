"""What the chain gives. A field's name and metadata are those of its NetCDF variable."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ceilonet.arrays import Array, Floats, Ints, Mask, Times
from ceilonet.profiles import Setup
from ceilonet.settings import Settings

#: Thickness of a level of the backscatter product, m. Level i is centred at (i + 0.5) x LEVEL.
LEVEL = 30.0
CANDIDATES = 4
PEAK_CLASSES = ("possible", "likely", "highly_likely")


def _variable(units: str, meaning: str, across: str | None = None, fill: float = np.nan) -> Any:
    return field(metadata={"units": units, "long_name": meaning, "across": across, "fill": fill})


@dataclass(frozen=True)
class Table:
    """Arrays with one row per time."""

    time: Times
    #: Index into `Products.sources`.
    source: Ints

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All rows in order of time; shorter profiles are padded at the top."""
        if len(parts) == 1:
            return parts[0]
        columns = {}
        for column in fields(cls):
            arrays = [getattr(part, column.name) for part in parts]
            if arrays[0].ndim == 2:
                width, fill = max(a.shape[1] for a in arrays), column.metadata["fill"]
                arrays = [
                    np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=fill)
                    for a in arrays
                ]
            columns[column.name] = np.concatenate(arrays)
        return cls(**columns)[np.argsort(columns["time"], kind="stable")]


@dataclass(frozen=True)
class CloudBases(Table):
    """One row per profile."""

    cbh: Floats = _variable("m", "height at which the lowest cloud begins")
    cbh_sor: Floats = _variable("m", "cloud base by slant optical range")
    cbh_firmware: Floats = _variable("m", "lowest cloud base reported by the instrument")
    vertical_visibility: Floats = _variable("m", "height at which optical depth reaches 3")
    vertical_visibility_firmware: Floats = _variable(
        "m", "vertical visibility reported by the instrument"
    )
    cloud_optical_depth: Floats = _variable("1", "optical depth reached by the cloud inversion")
    cbh_flags: Ints = _variable("1", "flags of the cloud bases")


@dataclass(frozen=True)
class Intervals(Table):
    """One row per interval that has a profile; `time` is its end."""

    profiles: Ints = _variable("1", "number of profiles averaged")
    cloud_fraction: Floats = _variable("1", "share of the profiles with cloud")
    usable_height: Floats = _variable("m", "top of the usable cloud-free signal")

    mlh: Floats = _variable("m", "mixing layer height above ground, best estimate")
    mlh_uncertainty: Floats = _variable("m", "standard uncertainty of the mixing layer height")
    mlh_wavelet: Floats = _variable("m", "mixing layer height by the wavelet method")
    mlh_peak: Floats = _variable("m", "mixing layer height by the peak method")
    mlh_flags: Ints = _variable("1", "flags of the mixing layer height")
    mlh_wavelet_candidates: Floats = _variable("m", "wavelet candidates", "candidate")
    mlh_wavelet_quality: Floats = _variable("1", "quality index, 0 to 1", "candidate")
    mlh_peak_candidates: Floats = _variable("m", "peak candidates", "candidate")
    mlh_peak_quality: Floats = _variable("km-1", "quality factor Q", "candidate")
    mlh_peak_class: Ints = _variable("1", "class of Q", "candidate", 0)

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
    backscatter_flags: Ints = _variable("1", "flags of the particle backscatter", "height", 1 << 10)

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
    calibrated: bool

    @property
    def constant_uncertainty(self) -> float:
        """Relative."""
        settings = self.settings
        return settings.constant_uncertainty if self.calibrated else settings.nominal_uncertainty

    @property
    def levels(self) -> int:
        top = min(self.settings.max_height, self.setup.ranges[-1] if self.setup.ranges else 0)
        return int(top // LEVEL)


@dataclass(frozen=True)
class Products:
    sources: list[Source]
    intervals: Intervals
    clouds: CloudBases
    #: Stamp of the station's newest profile that has been processed.
    newest: np.datetime64

    @property
    def height(self) -> Floats:
        return (np.arange(self.intervals.attenuated_backscatter.shape[1]) + 0.5) * LEVEL

    @property
    def final_at(self) -> Times:
        """For each interval, the time of the last profile that can change it."""
        reach = np.array([source.settings.reach for source in self.sources], "timedelta64[s]")
        return np.asarray(self.intervals.time + reach[self.intervals.source])

    @property
    def final(self) -> Mask:
        return self.final_at <= self.newest
