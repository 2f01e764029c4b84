"""The sky condition of the half hour before a given time, from one ceilometer or several.

Heights are in ft, as in a METAR, until they are put into a `Report`.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.grid import interval_end
from ceilonet.model.products import CloudBases, Report, Source
from ceilonet.model.units import FOOT
from ceilonet.retrieval.clouds import hits, layering
from ceilonet.retrieval.clouds.hits import Hits
from ceilonet.version import __version__

PERIOD = 1800  # Time from which a report is made, s.
RECENT = 600  # The last part of that time, which counts twice as it does in ASOS, s.
UNKNOWN = "//////"
_MOST_PROFILES = 120  # Number of one ceilometer's profiles to which more are thinned out.
_MIN_PROFILES = 3  # Fewest profiles that make a report, unless they give enough coverage. Hand-set.
_MAX_VERTICAL_VISIBILITY = 2000  # Greatest vertical visibility that is reported (ICAO), ft.
_BUFFER = 1500  # Distance above `metar_height` up to which hits are grouped, as in ampycloud, ft.
_PERCENTILE = 5  # The percentile of a layer's hits that is its base, as in ampycloud.
_CEILING_OKTAS = 5  # Least cloud amount of a ceiling.
_AMOUNTS = ("", "FEW", "FEW", "SCT", "SCT", "BKN", "BKN", "BKN", "OVC")

Ceilometer = tuple[CloudBases, Sequence[Source]]
Layering = Callable[[Floats, Floats, Ints], Ints]


class Layer(NamedTuple):
    base: float
    oktas: int
    label: int


def _hundreds(feet: float) -> str:
    step = 100 if feet <= 10_000 else 1000
    return f"{int(round(feet, 2) // step * step // 100):03d}"


def _oktas(cloudy: Mask, original: Mask) -> int:
    """Return the cloud amount. Of 60 profiles, 3 hits are no cloud and 1 hole is no gap.

    `original` is false for the rows that only repeat a recent profile.
    """
    if (cloudy & original).sum() <= min(original.sum() // 20, 3):
        return 0
    if (~cloudy).sum() <= len(cloudy) // 60:
        return 8
    return min(max(int(8 * cloudy.mean() + 0.5), 1), 7)


def _significant(layers: Iterable[Layer], limit: float) -> list[Layer]:
    """Return the layers to report: the lowest, the next from 3 oktas, and the next from 5."""
    chosen: list[Layer] = []
    for layer in sorted(layers):
        if layer.oktas > 2 * len(chosen) and len(chosen) < 3 and layer.base < limit:
            if chosen and _hundreds(chosen[-1].base) == _hundreds(layer.base):
                layer = max(chosen.pop(), layer, key=lambda one: one.oktas)
            chosen.append(layer)
    return chosen


def covered_below(lowest: Floats) -> float:
    """Return the least height at or below which five eighths of the profiles have a base."""
    return float(np.sort(lowest)[-(-_CEILING_OKTAS * len(lowest) // 8) - 1])


def _with_fragments(base: Floats, layer: Mask, unreported: Sequence[Mask]) -> Mask:
    """Return the profiles with a hit in a layer, or in an unreported one that touches it."""
    low, high = base[layer].min() - layering.SEPARATION, base[layer].max() + layering.SEPARATION
    touching = (own for own in unreported if base[own].min() < high and base[own].max() > low)
    return np.asarray(np.logical_or.reduce([layer, *touching]).any(axis=1))


def layers(
    base: Floats, labels: Ints, original: Mask, ceiling_limit: float, limit: float
) -> list[Layer]:
    """Return the layers to report below `limit`, with a ceiling no higher than `ceiling_limit`.

    A layer's amount counts its own hits. If those leave the ceiling too high, the layer at the
    limit counts every profile with cloud at or below it, as ASOS does. Nothing is reported above
    an overcast layer.
    """
    found = {}
    for label in np.unique(labels[labels >= 0]).tolist():
        own = labels == label
        oktas = _oktas(own.any(axis=1), original)
        found[label] = Layer(float(np.percentile(base[own], _PERCENTILE)), oktas, label)
    ceilings = [one.base for one in found.values() if one.oktas >= _CEILING_OKTAS]
    if ceiling_limit < min([limit, *ceilings]):
        distance = np.where(labels >= 0, np.abs(base - ceiling_limit), np.inf)
        label = int(labels.flat[distance.argmin()])
        covered = (base <= base[labels == label].max()).any(axis=1)
        oktas = max(_oktas(covered, original), _CEILING_OKTAS)
        found[label] = Layer(min(found[label].base, ceiling_limit), oktas, label)
    chosen = _significant(found.values(), limit)
    unreported = [labels == label for label in found.keys() - {one.label for one in chosen}]
    for number, layer in enumerate(chosen):
        deck = _oktas(_with_fragments(base, labels == layer.label, unreported), original)
        if layer.oktas == 8 or (layer.oktas >= _CEILING_OKTAS and deck == 8):
            return [*chosen[:number], layer._replace(oktas=8)]
    return chosen


def _weighted(own: Hits, end: np.datetime64) -> Hits:
    """Return the hits with those of the last ten minutes repeated."""
    return own[np.repeat(np.arange(len(own)), 1 + (end - own.time < RECENT))]


def _cloud_layers(
    usable: Sequence[Hits], end: np.datetime64, limit: float, method: Layering
) -> tuple[list[Layer], int]:
    """Return the layers to report, and the total cloud amount."""
    thinned = (own[:: -max(-(-len(own) // _MOST_PROFILES), 1)][::-1] for own in usable)
    parts = [_weighted(own, end) for own in thinned]
    pooled, everything = Hits.stacked(parts), Hits.stacked(usable)
    ceilometer = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    repeated = np.append(False, (np.diff(pooled.time) == 0) & (np.diff(ceilometer) == 0))
    total = _oktas(np.isfinite(pooled.onset[:, 0]), ~repeated)
    onset = np.where(pooled.onset <= limit + _BUFFER, pooled.onset, np.nan)
    if np.isnan(onset).all():
        return [], total
    # ampycloud takes hits with the same time for one profile, so a repeated hit is made earlier.
    labels = method(onset, (pooled.time - end).astype(float) - repeated / 2, ceilometer)
    # The ceiling rule holds whether or not the last ten minutes count twice.
    counted = (everything, _weighted(everything, end))
    ceiling_limit = np.fmin.reduce([covered_below(own.base[:, 0]) for own in counted])
    found = layers(pooled.base, labels, ~repeated, float(ceiling_limit), limit)
    return found, max([total, *(layer.oktas for layer in found)])


def report(
    seen: Sequence[Hits], end: np.datetime64, settings: Settings, method: Layering
) -> Report:
    """Return the report from each ceilometer's hits in the half hour up to `end`.

    A ceiling needs only a few profiles. Any better sky needs enough data, and recent data.
    """
    informative = [own[own.usable | own.veiled] for own in seen]
    covered = (len(own) * whole.cadence for own, whole in zip(informative, seen, strict=True))
    coverage = round(min(max(covered) / PERIOD, 1), 3)
    pooled, unknown = Hits.stacked(informative), Report(end, UNKNOWN, coverage)
    if len(pooled) < _MIN_PROFILES and coverage < settings.metar_coverage:
        return unknown

    latest = pooled[pooled.time > pooled.time.max() - RECENT]
    if latest.veiled.mean() > 0.5:
        vertical = latest.vertical_visibility[latest.veiled]
        if np.isfinite(vertical).mean() <= 0.5:
            return replace(unknown, groups="VV///", total_oktas=8, bases=(), oktas=())
        if (feet := float(np.nanmedian(vertical))) <= _MAX_VERTICAL_VISIBILITY:
            return Report(end, f"VV{_hundreds(feet)}", coverage, round(feet * FOOT, 1), 8, (), ())

    usable = [own[own.usable] for own in seen]
    found, total = _cloud_layers(usable, end, settings.metar_height / FOOT, method)
    bases, oktas = [round(one.base * FOOT, 1) for one in found], [one.oktas for one in found]
    ceiling = next((b for b, n in zip(bases, oktas, strict=True) if n >= _CEILING_OKTAS), None)
    recent = (own.usable[end - own.time < RECENT] for own in seen)
    enough = max(len(u) * own.cadence for u, own in zip(usable, seen, strict=True))
    current = any(2 * own.sum() > len(own) for own in recent)
    if ceiling is None and not (current and round(enough / PERIOD, 3) >= settings.metar_coverage):
        return unknown
    suffix = "///" * settings.metar_cloud_type
    groups = " ".join(f"{_AMOUNTS[one.oktas]}{_hundreds(one.base)}{suffix}" for one in found)
    groups = groups or ("NSC" if total else "NCD")
    return Report(end, groups, coverage, ceiling, total, tuple(bases), tuple(oktas))


@cache
def _versions() -> str:
    from importlib import metadata  # The module is slow to import, and few commands need it.

    return f"{__version__} {metadata.version('ampycloud') if layering.available() else None}"


def _basis(seen: Sequence[Hits], end: np.datetime64, settings: Settings) -> int:
    """Return a hash of everything on which a report depends."""
    chosen = (str(value) for name, value in vars(settings).items() if name.startswith("metar_"))
    digest = hashlib.blake2b(f"{_versions()} {end} {' '.join(chosen)}".encode(), digest_size=8)
    for own in seen:
        for values in (len(own), *vars(own).values()):
            digest.update(np.asarray(values).tobytes())
    return int.from_bytes(digest.digest(), signed=True)


def reports(
    ceilometers: Sequence[Ceilometer],
    earlier: Sequence[Report] = (),
    ends: Times | None = None,
    elevation: float | None = None,
    method: Layering = layering.by_ampycloud,
) -> list[Report]:
    """Return a report for each of the `ends` whose half hour has a profile; by default, for all.

    An `earlier` report stands if its hits are the same, as most are after a new calibration.
    """
    ceilometers = [one for one in ceilometers if len(one[0])]
    each = [hits.of(clouds, sources, elevation) for clouds, sources in ceilometers]
    if ends is None:
        ends = np.unique([e for own in each for e in np.unique(interval_end(own.time, PERIOD))])
    known, found = {one.basis: one for one in earlier}, []
    for end in ends:
        seen, settings = [], []
        for own, (clouds, sources) in zip(each, ceilometers, strict=True):
            first, stop = np.searchsorted(own.time, (end - PERIOD, end), "right")
            if first < stop:
                seen.append(own[first:stop])
                settings.append(sources[clouds.source[stop - 1]].settings)
        if seen:
            basis = _basis(seen, end, settings[0])
            new = known.get(basis) or replace(report(seen, end, settings[0], method), basis=basis)
            found.append(new)
    return found
