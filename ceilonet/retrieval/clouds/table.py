"""The second step of cloud detection: the decision table that classifies each echo layer.

docs/clouds.md prints the table and its criteria. The thresholds here are hand-set.
"""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds.layers import MIN_RISE, Layers

MOLECULES_SEEN = 0.3  # Fraction of the molecular backscatter that shows that the beam arrives.
_FOG_EXTINCTION = 3e-3  # Extinction at a visibility of 1 km, m-1.
_MIST_EXTINCTION = 7.5e-4  # Extinction at a visibility of 4 km, m-1.
DIMMED = 0.3  # Two-way transmittance below which a layer's weakness says little about it.
_SHARP = 1 / 3  # Rise in 30 m, divided by the peak, from which an edge is sharp.
_OPAQUE = 0.01  # Greatest signal beyond an opaque layer, divided by its peak. Haze leaves 2 %.
_NEARLY_OPAQUE = 0.05  # The same limit for a layer that rises far more than haze does.
_TOWERING = 10.0  # Ratio of a peak to the air below that humid haze does not reach.
_BRIGHTENING = 0.04  # Least relative rise in each 30 m of the lowest gates that a streak explains.
_STREAK_FOOT = 150.0  # Distance above the overlap to which such a streak must be strong, m.
_FADING = 3.0  # Factor by which a streak fades downwards. Haze that dries loses less than 2.


class Echo(IntEnum):
    """What an echo layer consists of."""

    AIR = 0
    CLOUD = 1
    PRECIPITATION = 2
    VIRGA = 3
    MIST = 4
    DENSE_AEROSOL = 5
    WEAK_PRECIPITATION = 6


#: Each row gives the criteria that a layer must meet, and its class. The first row that fits wins.
TABLE = (
    ("peak, grounded, depolarising", Echo.AIR),
    ("peak, not bright, not sharp, transparent", Echo.AIR),
    ("peak, not dense, not sharp, steady, low, transparent", Echo.DENSE_AEROSOL),
    ("peak, not dense, attached", Echo.VIRGA),
    ("peak, attenuating, brilliant", Echo.CLOUD),
    ("peak, attenuating, dense, rising, not transparent", Echo.CLOUD),
    ("peak, attenuating, opaque, rising, not transparent", Echo.CLOUD),
    ("peak, attenuating, opaque, grounded", Echo.CLOUD),
    ("peak, attenuating, nearly opaque, darker beyond, towering", Echo.CLOUD),
    ("peak, bright, not dense, not sharp, steady, low, not dimmed", Echo.DENSE_AEROSOL),
    ("peak, bright, distinct", Echo.CLOUD),
    ("streak, fading, strong", Echo.VIRGA),
    ("streak, fading, not steady", Echo.VIRGA),
    ("ground, attached, depolarising, wet", Echo.PRECIPITATION),
    ("ground, misty, steady", Echo.MIST),
    ("ground, misty, clear above", Echo.MIST),
    ("ground, attached, wet, strong", Echo.PRECIPITATION),
    ("ground, attached, drenched, not distinct", Echo.PRECIPITATION),
    ("ground, brightened", Echo.PRECIPITATION),
    ("ground, thick, steady", Echo.DENSE_AEROSOL),
    ("ground, thick, clear above, not varying", Echo.DENSE_AEROSOL),
    ("ground, thick, wet", Echo.PRECIPITATION),
    ("ground, attached, wet", Echo.WEAK_PRECIPITATION),
)


def criteria(
    layers: Layers, ranges: Floats, threshold: Floats, settings: Settings
) -> dict[str, Mask]:
    """Return whether each layer meets each criterion. `threshold` (profile, bin) is for cloud."""
    peak, below, beyond = layers.backscatter, layers.below, layers.beyond
    corrected, rain = peak / layers.transmittance, settings.precipitation_threshold
    return {
        "grounded": np.isnan(below),
        "low": ranges[layers.base] < settings.aerosol_layer_height,
        "bright": corrected > threshold[layers.profile, layers.peak],
        "dense": corrected > settings.dense_cloud_threshold,
        "brilliant": peak > settings.fog_threshold,
        "dimmed": layers.transmittance < DIMMED,
        "rising": peak > MIN_RISE * below,
        "distinct": peak > settings.cloud_rise * below,
        "fading": peak > _FADING * below,
        "towering": peak > _TOWERING * below,
        "darker beyond": beyond < below / 2,
        "sharp": layers.sharpness > _SHARP,
        "attenuating": layers.extinction > _FOG_EXTINCTION,
        "misty": (layers.extinction > _MIST_EXTINCTION)
        & (2 * settings.cloud_lidar_ratio * peak > _MIST_EXTINCTION),
        "opaque": beyond < _OPAQUE * peak,
        "nearly opaque": beyond < _NEARLY_OPAQUE * peak,
        "transparent": layers.molecules_beyond > MOLECULES_SEEN,
        "attached": layers.attached,
        "steady": layers.variation < settings.aerosol_steadiness,
        "varying": layers.variation >= settings.aerosol_steadiness,
        "depolarising": layers.depolarisation > settings.liquid_depolarisation,
        "strong": layers.mean > rain,
        "thick": layers.mean > settings.cloud_threshold,
        "wet": below > rain / 2,
        "drenched": below > 2 * rain,
    }


def brightened(ground: Layers, virga_foot: Floats, bounds: Ints, settings: Settings) -> Mask:
    """Return where a faint streak reaches into the lowest gates for most of an interval."""
    reaches = virga_foot < settings.min_height + _STREAK_FOOT
    reaches &= ground.sharpness > _BRIGHTENING
    return reaches & rows.interval_majority(reaches, bounds)


def classify(kind: str, met: Mapping[str, Mask]) -> Ints:
    """Return the class of each layer of one kind, from the first row whose criteria it meets."""
    conditions, classes = [], []
    for row, echo in TABLE:
        first, *names = row.split(", ")
        if first == kind:
            tests = [met[name.removeprefix("not ")] != name.startswith("not ") for name in names]
            conditions.append(np.logical_and.reduce(tests))
            classes.append(echo)
    return np.select(conditions, classes, Echo.AIR)
