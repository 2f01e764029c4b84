"""The screening of single profiles for noise, cloud, weather and instrument faults."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.atmosphere import molecular
from ceilonet.model import flags
from ceilonet.model.arrays import Array, Floats, Ints, Mask
from ceilonet.model.flags import Flag
from ceilonet.model.grid import gate_edges
from ceilonet.model.products import CLOUD_LAYERS, CloudBases, Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.clouds import clear_sky, sky, slant_range
from ceilonet.retrieval.clouds.bins import Bins
from ceilonet.retrieval.prepare import gaps, health, noise, spikes
from ceilonet.retrieval.prepare.corrections import Corrected

_TAPER_DEPTH = 30.0  # Depth over which a signal fades before the firmware zeroes it, m. Hand-set.
_MAX_TILT = 60  # Reported tilt angles are limited to this value, degrees. Hand-set.


@dataclass(frozen=True)
class Screened(Corrected):
    """Corrected profiles with the results of screening. Arrays are (profile) or (profile, gate)."""

    sigma: Floats  # Standard deviation of the noise in each sample, m-1 sr-1.
    first_masked: Ints  # Lowest gate unfit for aerosol products: cloud, virga or firmware's zeros.
    cos_tilt: Floats
    opaque: Mask  # Whether the profile's cloud fully attenuates the beam.
    weak_precipitation: Mask  # Whether the profile's echo reaches half the threshold for rain.
    cloud: Mask  # Whether each range gate of each profile contains cloud.
    precipitation_base: Floats  # Range down to which precipitation or virga falls, m; inf if none.
    bases: CloudBases


def firmware_only(records: Array, source: Source) -> CloudBases:
    """Return cloud products that hold only the firmware's values and the housekeeping flags."""
    return replace(
        CloudBases.blank(records["time"]),
        cbh_firmware=records["cloud_layers_firmware"][:, 0].copy(),
        cbh_layers_firmware=records["cloud_layers_firmware"][:, :CLOUD_LAYERS].copy(),
        vertical_visibility_firmware=records["vertical_visibility_firmware"].copy(),
        cbh_flags=health.status_flags(records, source) | np.int32(Flag.NO_SIGNAL | Flag.OBSCURED),
    )


def _add_visibility(
    bases: CloudBases, seen: sky.Sky, sigma: Floats, cos_tilt: Floats, air: Floats
) -> Mask:
    """Add optical depth and visibility to the cloud products; return which clouds are opaque."""
    cloudy, source = np.isfinite(seen.clouds.base), seen.bins.source
    opaque, saturated = np.zeros((2, len(cloudy)), bool)
    if not cloudy.any():
        return opaque
    beta, sigma = seen.bins.gates[cloudy], sigma[cloudy] * seen.factor[cloudy, None]
    base, edges = seen.clouds.base[cloudy], gate_edges(source.setup.range)
    saturated[cloudy] = health.saturated(beta, sigma, base, source.setup)
    visibility = slant_range.invert(
        beta, sigma, seen.clouds.echo[cloudy], base, edges, cos_tilt[cloudy], air, source
    )
    bases.cbh_sor[cloudy] = visibility.sor_base
    bases.cbh_sor_uncertainty[cloudy] = visibility.sor_uncertainty
    bases.cbh_mor[cloudy] = visibility.mor_base
    bases.vertical_visibility[cloudy] = visibility.vertical
    bases.cloud_optical_depth[cloudy] = visibility.depth_reached
    opaque[cloudy] = visibility.opaque
    saturated |= opaque & (bases.cbh < source.settings.saturation_height)
    bases.cbh_flags[:] |= flags.where(cloudy & ~opaque, Flag.THIN_CLOUD)
    bases.cbh_flags[:] |= flags.where(saturated, Flag.SATURATION)
    return opaque


def _zeroed_from(beta: Floats, present: Mask, zeroed: Mask, bounds: Ints, source: Source) -> Ints:
    """Return the gate from which firmware zeroed each profile, an edge that mimics a layer top."""
    start, end = source.first_gate, np.full(len(beta), beta.shape[1])
    if zeroed.any():
        first_zero = start + rows.first_true((beta[zeroed, start:] == 0) & present[zeroed, start:])
        end[zeroed] = np.maximum(first_zero - source.setup.gates(_TAPER_DEPTH), 0)
        # Firmware zeroes strong profiles higher up, so all stop at the interval's lower quartile.
        for ends in np.split(end, bounds[1:-1]):
            np.minimum(ends, np.sort(ends)[len(ends) // 4], out=ends)
    return end


def screen(profiles: Corrected, bounds: Ints, source: Source) -> Screened:
    """Return the profiles with noise (profile, gate) in m-1 sr-1, cloud bases in m, and flags."""
    setup, settings, records = source.setup, source.settings, profiles.records
    ranges, max_gap = setup.range, setup.gates(gaps.MAX_GAP)
    tilt = np.nan_to_num(records["tilt"]).clip(-_MAX_TILT, _MAX_TILT)
    cos_tilt = np.cos(np.radians(tilt), dtype=float)
    air = molecular.backscatter(ranges + (setup.altitude or 0.0), setup.wavelength)

    beta, present = profiles.beta, profiles.present
    profile_noise = noise.of_profiles(beta, present, bounds, source)
    sigma = profile_noise.sigma
    if (dead := gaps.dead_gates(beta, sigma, bounds, max_gap)).any():
        beta, present = gaps.interpolate(beta, ~dead, max_gap), present & ~dead
    window_echo = health.remove_window_echo(beta, sigma, source)
    cleaned = spikes.removed(beta, profile_noise, bounds, source)
    seen = sky.examine(Bins.of(cleaned, profiles.cross, profile_noise, air, bounds, source))
    clouds, cloudy = seen.clouds, np.isfinite(seen.clouds.base)

    bases = firmware_only(records, source)
    bases.cbh_layers[:] = clouds.layers * cos_tilt[:, None]
    bases.cbh[:] = bases.cbh_layers[:, 0]
    opaque = _add_visibility(bases, seen, sigma, cos_tilt, air)
    gap_free = gaps.gap_free_range(present, ranges, max_gap, source.first_gate)
    required_range = min(settings.min_clear_height, ranges[-1] / 2)
    clear = np.isfinite(seen.clear_range) & (gap_free >= required_range)
    disagrees, vetoed = clear_sky.firmware_dispute(records, bases.cbh, cloudy | clear, seen.bins)
    clear &= ~vetoed
    bases.clear_height[clear] = np.round(np.minimum(seen.clear_range, gap_free) * cos_tilt)[clear]
    bases.cbh_flags[present.any(axis=1)] &= ~np.int32(Flag.NO_SIGNAL)
    bases.cbh_flags[cloudy | clear] &= ~np.int32(Flag.OBSCURED)
    bases.cbh_flags[:] |= (
        seen.flags
        | flags.where(cloudy, Flag.CLOUD)
        | flags.where(bases.cbh < settings.fog_height + settings.blind_range, Flag.FOG)
        | flags.where(bases.cbh < settings.min_height, Flag.BELOW_OVERLAP)
        | flags.where(window_echo, Flag.DIRTY_WINDOW)
        | flags.where(disagrees, Flag.FIRMWARE_DISAGREES)
    )

    first_masked = np.minimum(clouds.foot, np.searchsorted(ranges, seen.virga_foot))
    zeroed_from = _zeroed_from(beta, present, profile_noise.zeroed, bounds, source)
    if (factor := profiles.range_correction) is not None:
        beta, sigma = np.where(clouds.echo, beta, beta * factor), sigma * factor
    above_base = rows.range_mask(np.searchsorted(ranges, clouds.base), len(ranges), len(ranges))
    return Screened(
        **vars(replace(profiles, beta=beta, present=present, range_correction=None)),
        sigma=sigma,
        first_masked=np.minimum(first_masked, zeroed_from),
        cos_tilt=cos_tilt,
        opaque=opaque,
        weak_precipitation=seen.weak_precipitation,
        cloud=clouds.echo & above_base,
        precipitation_base=np.where(seen.flags & Flag.PRECIPITATION, 0, seen.virga_foot),
        bases=bases,
    )
