"""Everything that is done to native profiles: corrections, noise, cloud mask and cloud bases."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ceilonet import flags
from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.atmosphere import molecular
from ceilonet.flags import Flag
from ceilonet.instruments import INSTRUMENTS
from ceilonet.products import CloudBases, Source
from ceilonet.profiles import Profiles, significant
from ceilonet.retrieval import (
    cloud_or_clear,
    clouds,
    condition,
    crosschecks,
    gaps,
    noise,
    rows,
    visibility,
)
from ceilonet.settings import Station

#: An overlap correction is not followed below this value: it would only amplify noise.
_LEAST_OVERLAP = 0.01
#: No air scatters more, 1/(m sr); a larger value is damage, and would overflow when squared.
_MAX_BACKSCATTER = 1e3
#: A zeroed signal tapers off within this distance of its first zero, m.
_TAPER = 30.0


@dataclass(frozen=True)
class Screened:
    #: Attenuated backscatter (profile, gate), 1/(m sr), bridged or 0 where `present` is false.
    beta: Floats
    present: Mask
    sigma: Floats
    #: The first masked gate of each profile.
    foot: Ints
    #: Cosine of each profile's tilt.
    upright: Floats
    opaque: Mask
    damp: Mask
    bases: CloudBases


def gate_edges(ranges: Floats) -> Floats:
    middles = (ranges[1:] + ranges[:-1]) / 2
    edges = np.concatenate([[2 * ranges[0] - middles[0]], middles, [2 * ranges[-1] - middles[-1]]])
    return np.asarray(np.maximum(edges, 0))


def firmware_only(profiles: Profiles, source: Source) -> CloudBases:
    """The rows of profiles in which nothing has been retrieved."""
    records = profiles.records

    return replace(
        CloudBases.blank(profiles.time),
        cbh_firmware=records["cloud_layers_firmware"][:, 0].copy(),
        vertical_visibility_firmware=records["vertical_visibility_firmware"].copy(),
        cbh_flags=condition.from_records(records, source)
        | np.int32(Flag.NO_SIGNAL | Flag.OBSCURED),
    )


def _longest_gap(source: Source) -> int:
    return round(gaps.LONGEST / source.setup.gate_length)


def _first_gate(source: Source) -> int:
    return int(np.searchsorted(source.setup.range, source.settings.min_height))


def calibrated(profiles: Profiles, source: Source, station: Station) -> tuple[Floats, Mask]:
    """Attenuated backscatter, and where it is present. Short gaps are bridged, and long ones 0."""
    setup = source.setup
    factor = np.full(len(setup.ranges), 1 / source.constant)
    if station.overlap is not None and not setup.overlap_corrected:
        factor /= np.maximum(np.interp(setup.range, *station.overlap), _LEAST_OVERLAP)
    with np.errstate(over="ignore", invalid="ignore"):
        beta = significant(profiles.signal)
        beta *= factor.astype(np.float32)
    present = np.ones(beta.shape, bool)
    if not -_MAX_BACKSCATTER < beta.min() <= beta.max() < _MAX_BACKSCATTER:
        present = np.abs(beta) < _MAX_BACKSCATTER
        beta[~present] = 0
    present[~(beta != 0).any(axis=1)] = False  # an instrument in standby sends zeros
    if not present.all():
        beta = gaps.bridged(beta, present, _longest_gap(source), _first_gate(source))[0]
    blind = min(int(np.searchsorted(setup.range, source.settings.blind_range)), len(factor) - 1)
    beta[:, :blind] = beta[:, blind, None]
    return beta, present


def _add_visibility(
    bases: CloudBases,
    beta: Floats,
    sigma: Floats,
    found: clouds.Clouds,
    upright: Floats,
    air: Floats,
    source: Source,
) -> Mask:
    """Fill in what follows from the optical depth of cloud; which clouds are opaque."""
    setup, cloudy = source.setup, np.isfinite(found.base)
    opaque, overloaded = np.zeros((2, len(beta)), bool)
    if not cloudy.any():
        return opaque
    echo, echo_noise = (beta, sigma) if cloudy.all() else (beta[cloudy], sigma[cloudy])
    base, edges = found.base[cloudy], gate_edges(setup.range)
    overloaded[cloudy] = condition.overloaded(
        echo, echo_noise, base, setup.range, setup.gate_length
    )
    seen = visibility.invert(
        echo, echo_noise, found.echo[cloudy], base, edges, upright[cloudy], air, source
    )
    bases.cbh_sor[cloudy] = seen.sor_base
    bases.cbh_sor_uncertainty[cloudy] = seen.sor_uncertainty
    bases.cbh_mor[cloudy] = seen.mor_base
    bases.vertical_visibility[cloudy] = seen.vertical
    bases.cloud_optical_depth[cloudy] = seen.depth_reached
    opaque[cloudy] = seen.opaque
    saturated = overloaded | opaque & (bases.cbh < source.settings.saturation_height)
    bases.cbh_flags[:] |= flags.where(cloudy & ~opaque, Flag.THIN_CLOUD)
    bases.cbh_flags[:] |= flags.where(saturated, Flag.SATURATION)
    return opaque


def _end_of_signal(beta: Floats, present: Mask, zeroed: Mask, bounds: Ints, source: Source) -> Ints:
    """The gate from which zeros stand for the signal. No layer ends there, so it is masked."""
    start, end = _first_gate(source), np.full(len(beta), beta.shape[1])
    if zeroed.any():
        zeros = start + rows.first((beta[zeroed, start:] == 0) & present[zeroed, start:])
        end[zeroed] = np.maximum(zeros - round(_TAPER / source.setup.gate_length), 0)
        # A mean of only those profiles that reach further would be too bright.
        for first, stop in pairwise(bounds.tolist()):
            own = end[first:stop]
            np.minimum(own, np.sort(own)[len(own) // 4], out=own)
    return end


def screen(profiles: Profiles, bounds: Ints, source: Source, station: Station) -> Screened:
    """Screen whole intervals; interval i holds the profiles bounds[i] to bounds[i + 1]."""
    setup, settings, records = source.setup, source.settings, profiles.records
    ranges = setup.range
    upright = np.cos(np.radians(np.nan_to_num(records["tilt"]).clip(-60, 60)), dtype=float)
    air = molecular.backscatter(ranges + (setup.altitude or 0.0), setup.wavelength)

    measured, present = calibrated(profiles, source, station)
    noise_of = noise.of_profiles(measured, present, bounds, source)
    if (dead := gaps.dead(measured, noise_of.sigma, bounds, _longest_gap(source))) is not None:
        measured, present = gaps.bridged(measured, ~dead, _longest_gap(source))[0], present & ~dead
    blocked = condition.wipe_window(measured, noise_of.sigma, ranges, source)
    sky = cloud_or_clear.examine(measured, noise_of, air, bounds, source)
    found, falling, cloudy = sky.clouds, sky.weather, np.isfinite(sky.clouds.base)

    bases = firmware_only(profiles, source)
    bases.cbh_layers[:] = found.layers * upright[:, None]
    bases.cbh[:] = bases.cbh_layers[:, 0]
    opaque = _add_visibility(bases, sky.beta, sky.sigma, found, upright, air, source)
    whole = gaps.reach(present, ranges, _longest_gap(source), _first_gate(source))
    clear = np.isfinite(sky.clear_range) & (whole >= min(settings.min_clear_height, ranges[-1] / 2))
    disagrees = crosschecks.firmware(records, bases.cbh, cloudy | clear, bounds)
    # Where the firmware insists on cloud, or sees no further, ours is no proof of a clear sky.
    clear &= ~disagrees & ~(bases.vertical_visibility_firmware < settings.min_clear_height)
    bases.clear_height[clear] = np.round(np.minimum(sky.clear_range, whole) * upright)[clear]
    bases.cbh_flags[present.any(axis=1)] &= ~np.int32(Flag.NO_SIGNAL)
    bases.cbh_flags[cloudy | clear] &= ~np.int32(Flag.OBSCURED)
    bases.cbh_flags[:] |= (
        flags.where(cloudy, Flag.CLOUD)
        | flags.where(bases.cbh < settings.fog_height + settings.blind_range, Flag.FOG)
        | flags.where(bases.cbh < settings.min_height, Flag.BELOW_OVERLAP)
        | flags.where(falling.precipitation, Flag.PRECIPITATION)
        | flags.where(blocked, Flag.DIRTY_WINDOW)
        | flags.where(falling.virga, Flag.VIRGA)
        | flags.where(falling.mist, Flag.MIST)
        | flags.where(falling.dense_aerosol, Flag.DENSE_AEROSOL)
        | flags.where(sky.suspect_constant, Flag.SUSPECT_CONSTANT)
        | flags.where(disagrees, Flag.FIRMWARE_DISAGREES)
    )

    foot = np.minimum(found.foot, np.searchsorted(ranges, falling.virga_foot))
    foot = np.minimum(foot, _end_of_signal(measured, present, noise_of.zeroed, bounds, source))
    beta, sigma, instrument = measured, noise_of.sigma, INSTRUMENTS.get(setup.model)
    if not station.noise_h2 and instrument and instrument.h2_off_range:
        # The firmware has range-corrected the far gates only where it saw cloud.
        missing = (np.maximum(ranges / instrument.h2_off_range, 1) ** 2).astype(np.float32)
        beta, sigma = np.where(found.echo, beta, beta * missing), sigma * missing
    return Screened(beta, present, sigma, foot, upright, opaque, falling.damp, bases)
