"""Everything that is done to native profiles: corrections, noise, cloud mask and cloud bases."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet import flags
from ceilonet.arrays import Floats, Ints, Mask
from ceilonet.atmosphere import molecular
from ceilonet.flags import Flag
from ceilonet.instruments import INSTRUMENTS
from ceilonet.products import CloudBases, Source
from ceilonet.profiles import Profiles, significant
from ceilonet.retrieval import clouds, condition, noise, visibility, weather
from ceilonet.settings import Station

#: An overlap correction is not followed below this value: it would only amplify noise.
_LEAST_OVERLAP = 0.01
#: No air scatters more, 1/(m sr); a larger value is damage, and would overflow when squared.
_MAX_BACKSCATTER = 1e3


@dataclass(frozen=True)
class Screened:
    #: Attenuated backscatter (profile, gate), 1/(m sr), with 0 where `present` is false.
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
        cbh_flags=condition.from_records(records, source) | flags.where(True, Flag.NO_SIGNAL),
    )


def calibrated(profiles: Profiles, source: Source, station: Station) -> tuple[Floats, Mask]:
    """Attenuated backscatter, with 0 where it is not present, and where it is."""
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
    blind = min(int(np.searchsorted(setup.range, source.settings.blind_range)), len(factor) - 1)
    beta[:, :blind] = beta[:, blind, None]
    return beta, present


def screen(profiles: Profiles, bounds: Ints, source: Source, station: Station) -> Screened:
    """Screen whole intervals; interval i holds the profiles bounds[i] to bounds[i + 1]."""
    setup, settings = source.setup, source.settings
    ranges, gate = setup.range, setup.gate_length
    beta, present = calibrated(profiles, source, station)
    upright = np.cos(np.radians(np.nan_to_num(profiles.records["tilt"]).clip(-60, 60)), dtype=float)

    sigma = noise.estimate(beta, ranges, gate)
    near = slice(*np.searchsorted(ranges, (settings.blind_range, settings.min_height * 2 / 3)))
    sigma[:, near] = np.maximum(sigma[:, near], noise.near_range(beta[:, near], bounds)[:, None])
    limit = clouds.threshold(beta, sigma, ranges, bounds, settings)
    blocked = condition.wipe_window(beta, sigma, ranges, source)
    found = clouds.detect(beta, sigma, limit, ranges, gate, settings)
    if (smoke := weather.smoke(beta, found.base, ranges, gate, bounds, settings)).any():
        found = clouds.without_lowest(found, smoke, ranges, settings)
    falling = weather.classify(beta, found.base, ranges, bounds, settings)

    bases = firmware_only(profiles, source)
    bases.cbh_layers[:] = found.layers * upright[:, None]
    bases.cbh[:] = bases.cbh_layers[:, 0]
    cloudy = np.isfinite(found.base)
    opaque, overloaded = np.zeros((2, len(beta)), bool)
    if cloudy.any():
        air = molecular.backscatter(ranges + (setup.altitude or 0.0), setup.wavelength)
        echo, echo_noise = (beta, sigma) if cloudy.all() else (beta[cloudy], sigma[cloudy])
        overloaded[cloudy] = condition.overloaded(
            echo, echo_noise, found.base[cloudy], ranges, gate
        )
        seen = visibility.invert(
            echo,
            echo_noise,
            found.echo[cloudy],
            found.base[cloudy],
            gate_edges(ranges),
            upright[cloudy],
            air,
            source,
        )
        bases.cbh_sor[cloudy] = seen.sor_base
        bases.cbh_sor_uncertainty[cloudy] = seen.sor_uncertainty
        bases.cbh_mor[cloudy] = seen.mor_base
        bases.vertical_visibility[cloudy] = seen.vertical
        bases.cloud_optical_depth[cloudy] = seen.depth_reached
        opaque[cloudy] = seen.opaque
    bases.cbh_flags[present.any(axis=1)] &= ~np.int32(Flag.NO_SIGNAL)
    bases.cbh_flags[:] |= (
        flags.where(cloudy, Flag.CLOUD)
        | flags.where(cloudy & ~opaque, Flag.THIN_CLOUD)
        | flags.where(bases.cbh < settings.fog_height + settings.blind_range, Flag.FOG)
        | flags.where(bases.cbh < settings.min_height, Flag.BELOW_OVERLAP)
        | flags.where(falling.precipitation, Flag.PRECIPITATION)
        | flags.where(blocked, Flag.DIRTY_WINDOW)
        | flags.where(falling.virga, Flag.VIRGA)
        | flags.where(falling.dense_aerosol | smoke, Flag.DENSE_AEROSOL)
        | flags.where(
            overloaded | opaque & (bases.cbh < settings.saturation_height), Flag.SATURATION
        )
    )

    instrument = INSTRUMENTS.get(setup.model)
    if not station.noise_h2 and instrument and instrument.h2_off_range:
        # The firmware has range-corrected the far gates only where it saw cloud.
        missing = (np.maximum(ranges / instrument.h2_off_range, 1) ** 2).astype(np.float32)
        beta, sigma = np.where(found.echo, beta, beta * missing), sigma * missing
    return Screened(beta, present, sigma, found.foot, upright, opaque, falling.damp, bases)
