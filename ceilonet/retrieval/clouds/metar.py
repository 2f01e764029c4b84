"""METAR cloud groups for each half hour, from one ceilometer or from an aerodrome's several."""

import hashlib
import importlib.util
import logging
import re
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ceilonet.model.arrays import Floats, Mask, Times
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.model.grid import interval_end
from ceilonet.model.products import CloudBases, Report, Source
from ceilonet.model.profiles import Profiles, merge
from ceilonet.model.settings import Settings
from ceilonet.model.units import FOOT
from ceilonet.version import __version__

PERIOD = 1800
UNKNOWN = "//////"
MISSING_EXTRA = "METAR groups need ampycloud: install ceilonet with the extra 'aviation'"
#: The present is this last part of the half hour, s. It counts twice, as in ASOS and Vaisala's.
_RECENT = 600
#: More profiles than this from one ceilometer in a report are thinned out.
_MOST_PROFILES = 120
#: With any of these, a profile that shows no cloud does not show a clear sky.
_BLINDING = Flag.FOG | Flag.PRECIPITATION | Flag.DIRTY_WINDOW | Flag.DIRECT_SUN | Flag.DENSE_AEROSOL
#: ampycloud's own values: layers closer than this are one, and hits this far above the limit of
#: significance still take part, in ft; a layer's base is this percentile of its hits.
_SEPARATION, _BUFFER, _PERCENTILE = 250, 1500, 5
#: It looks for several layers only in a group with so many hits.
_HITS_TO_SPLIT = 30
#: Silencing its warnings changes the whole process, so threads take turns.
_AMPYCLOUD = threading.Lock()
_AMOUNTS = ("FEW", "FEW", "SCT", "SCT", "BKN", "BKN", "BKN", "OVC")


@dataclass(frozen=True)
class Hits:
    """One ceilometer's usable profiles in a half hour; those of the present stand there twice."""

    time: Times
    #: (profile, layer) in ft; NaN for none.
    feet: Floats
    #: In fog; NaN elsewhere.
    vertical_visibility: Floats
    fog: Mask
    coverage: float
    #: Whether the sky was seen in most of the present's profiles.
    current: bool


def available() -> bool:
    return importlib.util.find_spec("ampycloud") is not None


def by_ceilometer(blocks: Sequence[Profiles]) -> list[list[Profiles]]:
    """Sort files' blocks into ceilometers: one cannot measure two things at the same time."""
    lanes: list[list[Profiles]] = []

    def clashes(one: Profiles, other: Profiles) -> bool:
        if one.time[0] >= other.time[-1] or other.time[0] >= one.time[-1]:
            return False
        _, own, theirs = np.intersect1d(one.time, other.time, return_indices=True)
        again = len(own) and one.setup == other.setup
        return not (again and one[own[:1]].ranks() == other[theirs[:1]].ranks())

    for block in sorted(blocks, key=lambda block: block.time[0]):
        free = [lane for lane in lanes if not any(clashes(block, other) for other in lane)]
        alike = [lane for lane in free if lane[-1].setup == block.setup]
        if free:
            (alike or free)[0].append(block)
        else:
            lanes.append([block])
    return [merge(lane) for lane in lanes]


def hits(clouds: CloudBases, sources: Sequence[Source]) -> Hits:
    """The SOR base stands in for the layer that it lies in; without a profile, the firmware's."""
    bits, layers = clouds.cbh_flags, clouds.cbh_layers.astype(float)
    has_sor = np.flatnonzero(np.isfinite(clouds.cbh_sor))
    holding = (layers[has_sor] <= clouds.cbh_sor[has_sor, None] + 1).sum(axis=1) - 1
    layers[has_sor, holding.clip(0)] = clouds.cbh_sor[has_sor]
    bare = np.array([not source.setup.ranges for source in sources], bool)[clouds.source]
    layers[bare, 0] = clouds.cbh_firmware[bare]
    vertical = np.where(bare, clouds.vertical_visibility_firmware, clouds.vertical_visibility)
    cloudy = np.isfinite(layers[:, 0])
    lifted = (
        clouds.cbh
        > np.array([s.settings.fog_height + s.settings.blind_range for s in sources])[clouds.source]
    )
    fog = np.where(bare, np.isfinite(vertical) & ~cloudy, (bits & Flag.FOG != 0) & cloudy & ~lifted)
    usable = (bits & Flag.INSTRUMENT_ALARM == 0) & (bare | (bits & Flag.OBSCURED == 0))
    usable &= bare | (bits & Flag.NO_SIGNAL == 0)
    usable &= cloudy | fog | (bits & _BLINDING == 0)
    spacing = np.nan_to_num(sources[clouds.source[-1]].setup.cadence(clouds.time))
    kept = np.flatnonzero(usable)[::-1][:: -(-len(clouds) // _MOST_PROFILES)][::-1]
    present = interval_end(clouds.time, PERIOD) - clouds.time < _RECENT
    kept = np.repeat(kept, 1 + present[kept])
    return Hits(
        clouds.time[kept],
        np.sort(layers[kept], axis=1) / FOOT,
        np.where(fog, vertical, np.nan)[kept] / FOOT,
        fog[kept],
        min(float(usable.sum() * spacing / PERIOD), 1.0),
        bool(2 * usable[present].sum() > present.sum()),
    )


def _hundreds(feet: float) -> str:
    step = 100 if feet <= 10_000 else 1000
    return f"{int(feet // step * step // 100):03d}"


def _tolerances(profiles: int) -> tuple[int, int]:
    """The most hits that are no cloud, and the most holes in an overcast sky: 3 and 1 of 60."""
    return min(profiles // 20, 3), profiles // 60


def _need_grouping(slices: Any, rules: dict[str, Any]) -> bool:
    """Whether two of ampycloud's slices, which it sorts by base, touch or have close bases."""
    base, low, high = (slices[f"height_{name}"].to_numpy() for name in ("base", "min", "max"))
    margin = (high - low) * rules["GROUPING_PRMS"]["height_pad_perc"] / 100
    apart = np.take(rules["MIN_SEP_VALS"], np.searchsorted(rules["MIN_SEP_LIMS"], base[1:]))
    return bool((((low - margin)[1:] <= (high + margin)[:-1]) | (np.diff(base) < apart)).any())


def _need_splitting(chunk: Any, stage: str) -> bool:
    """Whether any slice or group has the hits and the depth for two layers."""
    parts, rules = getattr(chunk, f"{stage}s"), chunk.prms
    members = chunk.data[f"{stage}_id"].to_numpy()
    counts = (members == parts["cluster_id"].to_numpy()[:, None]).sum(axis=1)
    deep = parts["thickness"].to_numpy() >= min(rules["MIN_SEP_VALS"])
    return bool((deep & (counts >= _HITS_TO_SPLIT)).any())


def _in_stages(chunk: Any) -> str:
    """As `ampycloud.run`, but without the last stages where they can change nothing."""
    chunk.find_slices()
    if not (_need_grouping(chunk.slices, chunk.prms) or _need_splitting(chunk, "slice")):
        return str(chunk.metar_msg("slices"))
    chunk.find_groups()
    if not _need_splitting(chunk, "group"):
        return str(chunk.metar_msg("groups"))
    chunk.find_layers()
    return str(chunk.metar_msg("layers"))


def by_ampycloud(seen: Sequence[Hits], end: np.datetime64, limit: float) -> str:
    try:
        import pandas as pd
        from ampycloud.core import CeiloChunk
    except ImportError:
        raise CeilonetError(MISSING_EXTRA) from None

    logging.getLogger("ampycloud").setLevel(logging.ERROR)
    frames = []
    for number, own in enumerate(seen):
        found = np.isfinite(own.feet)
        # A clear profile is one row of type 0.
        row, layer = np.nonzero(found | (np.arange(found.shape[1]) == 0))
        # It takes hits with the same stamp for one profile.
        repeated = np.append(False, own.time[1:] == own.time[:-1])
        columns = {
            "ceilo": pd.array([str(number)] * len(row), "string"),
            "dt": (own.time[row] - end).astype(float) - 0.5 * repeated[row],
            "height": own.feet[row, layer],
            "type": np.where(found[row, layer], layer + 1, 0),
        }
        frames.append(pd.DataFrame(columns))
    stray, holes = _tolerances(sum(len(own.time) for own in seen))
    changes = {"MSA": limit, "MAX_HITS_OKTA0": stray, "MAX_HOLES_OKTA8": holes}
    # It prints each table and array for its log, even where that is off, so they are kept short.
    brief = pd.option_context("display.max_rows", 1, "display.max_columns", 1)
    with _AMPYCLOUD, warnings.catch_warnings(action="ignore"), brief, np.printoptions(threshold=0):
        return _in_stages(CeiloChunk(pd.concat(frames, ignore_index=True), prms=changes))


def layers(seen: Sequence[Hits], end: np.datetime64, limit: float) -> str:
    """ampycloud's groups. It takes 0.2 s, so it is spared where there is nothing to tell apart."""
    feet = np.concatenate([own.feet for own in seen])
    stray, holes = _tolerances(len(feet))
    low = feet[feet <= limit + _BUFFER]
    high = int((feet > limit + _BUFFER).sum())
    if len(low) <= stray:
        return "NSC" if high > stray else "NCD"
    if np.ptp(low) < _SEPARATION and low.max() < limit:
        cloudy = int((feet < limit).any(axis=1).sum())
        oktas = (
            8 if len(feet) - cloudy <= holes else min(max(int(8 * cloudy / len(feet) + 0.5), 1), 7)
        )
        if cloudy == len(low):
            return _AMOUNTS[oktas - 1] + _hundreds(float(np.percentile(low, _PERCENTILE)))
    return by_ampycloud(seen, end, limit)


def report(seen: Sequence[Hits], end: np.datetime64, settings: Settings) -> Report:
    """A ceiling that was seen is reported; anything better needs enough data, and recent ones."""
    coverage = round(max(own.coverage for own in seen), 3)
    seen = [own for own in seen if len(own.time)]
    if not seen:
        return Report(end, UNKNOWN, coverage)
    time = np.concatenate([own.time for own in seen])
    recent = time > time.max() - _RECENT
    if np.concatenate([own.fog for own in seen])[recent].mean() > 0.5:
        vertical = np.concatenate([own.vertical_visibility for own in seen])[recent]
        # Shallow fog through which the sky is seen has no vertical visibility.
        if np.isfinite(vertical).mean() > 0.5:
            return Report(end, "VV" + _hundreds(float(np.nanmedian(vertical))), coverage)
    groups = layers(seen, end, settings.metar_height / FOOT)
    groups = re.sub(r"(OVC\d+) .*", r"\1", groups)  # a layer seen through gaps in time is hidden
    enough = coverage >= settings.metar_coverage and any(own.current for own in seen)
    ceiling = "BKN" in groups or "OVC" in groups
    return Report(end, groups if enough or ceiling else UNKNOWN, coverage)


@cache
def _versions() -> str:
    from importlib import metadata  # slow to import, and few commands need it

    return f"{__version__} {metadata.version('ampycloud') if available() else None}"


def _basis(seen: Sequence[Hits], end: np.datetime64, settings: Settings) -> int:
    chosen = (str(value) for name, value in vars(settings).items() if name.startswith("metar_"))
    rules = f"{_versions()} {end} {' '.join(chosen)}"
    digest = hashlib.blake2b(rules.encode(), digest_size=8)
    for own in seen:
        for values in (len(own.time), *vars(own).values()):
            digest.update(np.asarray(values).tobytes())
    return int.from_bytes(digest.digest(), signed=True)


def reports(
    ceilometers: Sequence[tuple[CloudBases, Sequence[Source]]], earlier: Sequence[Report] = ()
) -> list[Report]:
    """One for each half hour in which any of the ceilometers has a profile.

    An `earlier` one stands if its hits are the same, as most are after a new calibration.
    """
    seen: dict[np.datetime64, tuple[Settings, list[Hits]]] = {}
    for clouds, sources in ceilometers:
        ends = interval_end(clouds.time, PERIOD)
        for end in np.unique(ends):
            own = clouds[ends == end]
            settings = sources[own.source[-1]].settings
            seen.setdefault(end, (settings, []))[1].append(hits(own, sources))
    known, found = {one.basis: one for one in earlier}, []
    for end in sorted(seen):
        settings, each = seen[end]
        basis = _basis(each, end, settings)
        found.append(known.get(basis) or replace(report(each, end, settings), basis=basis))
    return found
