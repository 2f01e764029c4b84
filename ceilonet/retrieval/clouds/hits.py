"""A ceilometer's cloud hits: the bases of its usable profiles, as input for a sky condition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Columns, Floats, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.products import CloudBases, Source
from ceilonet.model.profiles import Profiles, median_step, merge
from ceilonet.model.units import FOOT

#: With any of these flags, a profile that shows no cloud does not show a clear sky.
_BLINDING = Flag.FOG | Flag.PRECIPITATION | Flag.DIRTY_WINDOW | Flag.DIRECT_SUN | Flag.DENSE_AEROSOL
_VEILING = Flag.FOG | Flag.MIST | Flag.PRECIPITATION  # Weather that can hide the sky.


@dataclass(frozen=True)
class Hits(Columns):
    """One row for each profile. Heights are in ft above the aerodrome, and NaN where absent."""

    onset: Floats  # Bases (profile, layer) at which the echoes begin, which tell layers apart.
    base: Floats  # The same bases, with the slant optical range base in place of its layer's.
    vertical_visibility: Floats
    usable: Mask  # Whether the profile shows cloud or a clear sky.
    veiled: Mask  # Whether fog, mist or precipitation hides the sky.
    duration: Floats  # Averaging time of the profile, s; 0 if the file does not state it.

    @property
    def cadence(self) -> float:
        """The time that each profile stands for, in s; 0 if it is not known."""
        return float(self.duration[-1] or np.nan_to_num(median_step(self.time)))


def of(clouds: CloudBases, sources: Sequence[Source], elevation: float | None = None) -> Hits:
    """Return the hits above `elevation` in m, or above the ground if an altitude is unknown.

    The firmware's bases are used for the messages that have no profile.
    """

    def each(values: Sequence[float]) -> Floats:
        return np.array(values)[clouds.source]

    bits, bare = clouds.cbh_flags, each([not source.setup.ranges for source in sources]) != 0
    onset = np.where(bare[:, None], clouds.cbh_layers_firmware, clouds.cbh_layers).astype(float)
    onset[bare, 0] = clouds.cbh_firmware[bare]
    base, has_sor = onset.copy(), np.flatnonzero(np.isfinite(clouds.cbh_sor))
    containing = (onset[has_sor] <= clouds.cbh_sor[has_sor, None] + 1).sum(axis=1) - 1
    base[has_sor, containing.clip(0)] = clouds.cbh_sor[has_sor]

    cloudy, obscured = np.isfinite(onset[:, 0]), bits & Flag.OBSCURED != 0
    vertical = np.where(cloudy, clouds.vertical_visibility, clouds.vertical_visibility_firmware)
    on_ground = clouds.cbh <= each(
        [s.settings.fog_height + s.settings.blind_range for s in sources]
    )
    # Shallow fog through which the sky is seen is a layer of cloud, and hides nothing.
    in_fog = on_ground & (bits & Flag.FOG != 0) & (bits & Flag.THIN_CLOUD == 0)
    veiled = in_fog | obscured & (bits & _VEILING != 0) & (bits & Flag.NO_SIGNAL == 0)
    veiled = np.where(bare, np.isfinite(vertical) & ~cloudy, veiled)
    seen = np.where(bare, ~veiled, ~obscured & (bits & Flag.NO_SIGNAL == 0))
    working = bits & Flag.INSTRUMENT_ALARM == 0

    altitudes = [source.setup.altitude for source in sources]
    lift = each([0 if a is None or elevation is None else a - elevation for a in altitudes])
    return Hits(
        clouds.time,
        np.maximum(onset + lift[:, None], 0) / FOOT,
        np.maximum(base + lift[:, None], 0) / FOOT,
        np.maximum(vertical + lift, 0) / FOOT,
        working & seen & (cloudy | (bits & _BLINDING == 0)),
        working & veiled,
        each([source.setup.duration or 0 for source in sources]),
    )


def by_ceilometer(blocks: Sequence[Profiles]) -> list[list[Profiles]]:
    """Sort blocks of profiles by ceilometer, since one cannot measure two things at once."""
    ceilometers: list[list[Profiles]] = []

    def clash(one: Profiles, other: Profiles) -> bool:
        if one.time[0] >= other.time[-1] or other.time[0] >= one.time[-1]:
            return False
        _, own, theirs = np.intersect1d(one.time, other.time, return_indices=True)
        repeated = len(own) and one.setup == other.setup
        return not (repeated and np.array_equal(one[own].ranks(), other[theirs].ranks()))

    for block in sorted(blocks, key=lambda block: block.time[0]):
        free = [own for own in ceilometers if not any(clash(block, other) for other in own)]
        alike = [own for own in free if own[-1].setup == block.setup]
        if free:
            (alike or free)[0].append(block)
        else:
            ceilometers.append([block])
    return [merge(own) for own in ceilometers]
