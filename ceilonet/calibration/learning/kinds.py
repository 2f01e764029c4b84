"""The kinds of correction, and the versions that follow from the days' observations.

A version is a pure function of its day and the `MEMORY` observed days before it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from ceilonet.calibration import unfinished
from ceilonet.calibration.attempt import Declined, Material
from ceilonet.calibration.estimate import BACKDATING
from ceilonet.calibration.learning import background, overlap
from ceilonet.model.context import Context
from ceilonet.model.corrections import KINDS, Correction, Curves, Kind, Observation
from ceilonet.model.products import Source
from ceilonet.model.units import DAY

#: Enough days for the temperature to have changed, and few enough to follow an ageing instrument.
MEMORY = 30
#: So many of an instrument's first overlaps can also hold for the time before them.
_EARLY = 3
_OBSERVE = {"overlap": overlap.observe, "background": background.observe}


def wanted(source: Source) -> list[Kind]:
    return [k for k in KINDS if source.has_signal and getattr(source.settings, f"learn_{k}")]


def observe(material: Material, end: np.datetime64) -> Iterator[Observation]:
    """What the day that ends then shows, in its profiles alone."""
    material = replace(
        material, profiles=unfinished.counting([material.profiles], end, unfinished.LONG)[0]
    )
    setup, context = material.source.setup, Context()
    for kind in reversed(wanted(material.source)):
        try:
            samples, reason = _OBSERVE[kind](replace(material, context=context))
        except Declined as why:
            samples, reason = None, str(why)
        found = Observation(kind, setup.instrument, end, reason, setup.nominal_constant, samples)
        if samples and kind == "background":  # it would bend the mixed layer's line
            context = Context(corrections=(version([found]),))
            material = replace(material, source=replace(material.source, background=end))
        yield found


def _mends_the_past(days: Sequence[Curves], newest: Curves) -> bool:
    """Results are not renewed only to say once more that an instrument is healthy."""
    so_far = chain([newest], (overlap.estimate(days[:count]) for count in range(1, len(days))))
    return len(days) == 1 or (len(days) <= _EARLY and any(one.values.any() for one in so_far))


def version(observed: Sequence[Observation]) -> Correction:
    """The correction after the last of one instrument's observations of one kind."""
    last, days = observed[-1], [one.samples for one in observed[-MEMORY:] if one.samples]
    if last.kind == "overlap":
        curves = overlap.estimate(days)
        back = BACKDATING * _mends_the_past(days, curves)
    else:
        curves = background.estimate(days, last.time, last.nominal_constant)
        back = BACKDATING if len(days) == 1 else DAY * bool(curves.values.any())
    return Correction(last.kind, last.instrument, last.time, last.time - back, curves)


def corrections(observations: Sequence[Observation]) -> tuple[Correction, ...]:
    """Every version, in the order in which they were measured."""
    found = []
    usable = sorted(
        (o for o in observations if o.samples), key=lambda o: (o.kind, o.instrument, o.time)
    )
    for _, members in groupby(usable, lambda one: (one.kind, one.instrument)):
        own = list(members)
        found += [version(own[:count]) for count in range(1, len(own) + 1)]
    return tuple(sorted(found, key=lambda one: one.measured))
