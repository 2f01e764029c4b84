"""The daily observations of overlap and background, and the corrections that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from ceilonet.calibration import unfinished
from ceilonet.calibration.attempt import CalibrationInput, Declined
from ceilonet.calibration.estimate import BACKDATING
from ceilonet.calibration.learning import background, overlap
from ceilonet.model.context import Context
from ceilonet.model.corrections import KINDS, Correction, Curves, Kind, Observation
from ceilonet.model.products import Source
from ceilonet.model.units import DAY

#: Number of observed days on which a correction depends: enough for the instrument's temperature
#: to have varied, and few enough to follow its ageing. Hand-set.
MEMORY_DAYS = 30
_MAX_BACKDATED = 3  # Only this many first overlap corrections may apply to earlier data too.
_OBSERVERS = {"overlap": overlap.observe, "background": background.observe}


def enabled_kinds(source: Source) -> list[Kind]:
    """Return which corrections, overlap or background, are to be learnt for an instrument."""
    return [k for k in KINDS if source.has_signal and getattr(source.settings, f"learn_{k}")]


def observe(data: CalibrationInput, end: np.datetime64) -> Iterator[Observation]:
    """Yield the instrument's background and overlap error, as measured from one day's profiles."""
    profiles = unfinished.whole_stretches([data.profiles], end, unfinished.CORRECTION_STRETCH)[0]
    data, setup = replace(data, profiles=profiles, context=Context()), data.source.setup
    for kind in reversed(enabled_kinds(data.source)):
        try:
            samples, reason = _OBSERVERS[kind](data)
        except Declined as declined:
            samples, reason = None, str(declined)
        observed = Observation(kind, setup.instrument, end, reason, setup.nominal_constant, samples)
        # The background is subtracted first, or it would bias the measurement of the overlap.
        if samples and kind == "background":
            context = Context(corrections=(latest_correction([observed]),))
            data = replace(data, context=context, source=replace(data.source, background=end))
        yield observed


def _is_backdated(days: Sequence[Curves], newest: Curves) -> bool:
    """A first overlap correction covers earlier data too; so do the next two if any is non-zero."""
    so_far = chain([newest], (overlap.estimate(days[:count]) for count in range(1, len(days))))
    return len(days) == 1 or (len(days) <= _MAX_BACKDATED and any(c.values.any() for c in so_far))


def latest_correction(observed: Sequence[Observation]) -> Correction:
    """Return the overlap or background correction from an instrument's recent daily estimates."""
    last, days = observed[-1], [day.samples for day in observed[-MEMORY_DAYS:] if day.samples]
    if last.kind == "overlap":
        curves = overlap.estimate(days)
        backdating = BACKDATING * _is_backdated(days, curves)
    else:
        curves = background.estimate(days, last.time, last.nominal_constant)
        backdating = BACKDATING if len(days) == 1 else DAY * bool(curves.values.any())
    return Correction(last.kind, last.instrument, last.time, last.time - backdating, curves)


def corrections(observations: Sequence[Observation]) -> tuple[Correction, ...]:
    """Return the overlap and background corrections as they stood after each day, oldest first."""
    learnt = []
    usable = (day for day in observations if day.samples)
    in_order = sorted(usable, key=lambda day: (day.kind, day.instrument, day.time))
    for _, group in groupby(in_order, lambda day: (day.kind, day.instrument)):
        days = list(group)
        learnt += [latest_correction(days[:count]) for count in range(1, len(days) + 1)]
    return tuple(sorted(learnt, key=lambda correction: correction.measured))
