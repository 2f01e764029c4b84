"""All that is known of an instrument, applied to its signal: constant, detector steps, overlap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Array, Floats, Mask
from ceilonet.model.context import Gain
from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.products import Source
from ceilonet.model.profiles import Profiles, significant
from ceilonet.model.settings import Station
from ceilonet.retrieval.prepare import detector_steps, gaps

#: An overlap correction is not followed below this value: it would only amplify noise.
_LEAST_OVERLAP = 0.01
#: No air scatters more, 1/(m sr); a larger value is damage, and would overflow when squared.
_MAX_BACKSCATTER = 1e3


@dataclass(frozen=True)
class Corrected:
    records: Array
    #: Attenuated backscatter (profile, gate), 1/(m sr); bridged or 0 where `present` is false.
    beta: Floats
    present: Mask
    #: The relative uncertainty that the detector's steps add to each profile.
    step_uncertainty: Floats
    #: For each gate, the range correction that the firmware applies only in cloud; or None.
    uncorrected: Floats | None


def apply(profiles: Profiles, source: Source, station: Station, gains: Sequence[Gain]) -> Corrected:
    setup, signal = source.setup, profiles.signal
    uncertainty: Floats = np.zeros(len(profiles))
    if setup.stepped:
        steps, uncertainty = detector_steps.factors(profiles, source, gains)
        signal = significant(signal) * steps[:, None].astype(np.float32)
    factor = np.full(len(setup.ranges), 1 / source.constant)
    if station.overlap is not None and not setup.overlap_corrected:
        factor /= np.maximum(np.interp(setup.range, *station.overlap), _LEAST_OVERLAP)
    with np.errstate(over="ignore", invalid="ignore"):
        beta = significant(signal)
        beta *= factor.astype(np.float32)
    uncorrected, instrument = None, INSTRUMENTS.get(setup.model)
    if not station.noise_h2 and instrument and instrument.h2_off_range:
        uncorrected = (np.maximum(setup.range / instrument.h2_off_range, 1) ** 2).astype(np.float32)

    present = np.ones(beta.shape, bool)
    if not -_MAX_BACKSCATTER < beta.min() <= beta.max() < _MAX_BACKSCATTER:
        present = np.abs(beta) < _MAX_BACKSCATTER
        beta[~present] = 0
    present[~(beta != 0).any(axis=1)] = False  # an instrument in standby sends zeros
    if not present.all():
        beta = gaps.bridged(beta, present, setup.gates(gaps.LONGEST), source.first_gate)[0]
    blind = min(int(np.searchsorted(setup.range, source.settings.blind_range)), len(factor) - 1)
    beta[:, :blind] = beta[:, blind, None]
    return Corrected(profiles.records, beta, present, uncertainty, uncorrected)
