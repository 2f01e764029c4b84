"""The quality flags of the products, which docs/flags.md explains."""

from enum import IntFlag

import numpy as np

from ceilonet.model.arrays import Ints, Mask


class Flag(IntFlag):
    """A quality flag. The bit values are stored, so a new flag must take the next free bit."""

    CLOUD = 1 << 0
    FOG = 1 << 1
    PRECIPITATION = 1 << 2
    LOW_SIGNAL = 1 << 3
    BELOW_OVERLAP = 1 << 4
    UNCALIBRATED = 1 << 5
    AMBIGUOUS = 1 << 6
    INSTRUMENT_ALARM = 1 << 7
    TOO_FEW_PROFILES = 1 << 8
    INSTRUMENT_WARNING = 1 << 9
    NO_SIGNAL = 1 << 10
    NO_POSITION = 1 << 11
    NO_LAYER = 1 << 12
    CLOUD_TOPPED = 1 << 13
    THIN_CLOUD = 1 << 14
    STANDARD_ATMOSPHERE = 1 << 15
    ASSUMED_HUMIDITY = 1 << 16
    VIRGA = 1 << 17
    DENSE_AEROSOL = 1 << 18
    SATURATION = 1 << 19
    DIRTY_WINDOW = 1 << 20
    DIRECT_SUN = 1 << 21
    OBSCURED = 1 << 22
    MIST = 1 << 23
    SUSPECT_CONSTANT = 1 << 24
    FIRMWARE_DISAGREES = 1 << 25
    TOO_UNCERTAIN = 1 << 26


#: An interval with any of these flags has no mixing layer height and no particle backscatter.
WITHHOLDING = Flag.FOG | Flag.MIST | Flag.PRECIPITATION | Flag.NO_SIGNAL | Flag.OBSCURED


def names(bits: int = -1) -> list[str]:
    """Return the lower-case names of the flags that are set in `bits`; by default, of all flags."""
    return [name.lower() for name, flag in Flag.__members__.items() if bits & flag]


def where(condition: Mask | np.bool_ | bool, flag: Flag) -> Ints:
    return np.asarray(condition).astype(np.int32) * np.int32(flag)
