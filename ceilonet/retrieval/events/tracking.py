"""The event `aerosol_layer`: the layers of successive intervals, linked by their heights.

A layer begins an event once it has been distinct above the reach of the boundary layer, or dense,
for long enough. Any layer at about the same heights then continues it. The thresholds are hand-set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask, Times
from ceilonet.model.events import Ending, Event, Grade
from ceilonet.model.grid import interval_end
from ceilonet.model.products import Intervals, Source
from ceilonet.model.units import DAY, HOUR
from ceilonet.retrieval.events.spells import durations

#: Time for which a layer must have each grade to begin an event, s.
_ONSET = {Grade.FAINT: 3600, Grade.DISTINCT: 1800, Grade.DENSE: 900}
_FIRST_SHARE = 1 / 3  # Share of its strength at the confirmation with which a layer begins.
_FIRST_BACKSCATTER = 5e-7  # Backscatter with which even a far stronger layer begins, m-1 sr-1.
_MAX_BREAK = 1800  # Longest time between two sightings of a layer that is not yet an event, s.
CLEARANCE = 2700  # Time for which a layer's heights must be seen to be clean to end its event, s.
MAX_GAP = 2 * HOUR  # Time without a sighting after which a layer counts as no longer seen, s.
BACKDATING = 5400  # Longest time by which an event begins before it is confirmed, s.
MEMORY = DAY + HOUR  # Time for which a mixing layer height bounds the residual layer, s.
_RECENT = 1800  # Time over which a layer's present heights are taken, s.
_LINK_MARGIN = 300.0  # Distance in height across which two layers are linked, m.
_VERTICAL_SPEED = 0.07  # Greatest speed at which a hidden layer sinks or rises, m s-1.
_RESIDUAL_FACTOR = 1.1  # Top of the residual layer, divided by the day's greatest mixing height.
_GROUNDED_EXCESS = 1000.0  # Least reach above the residual layer of aerosol from the ground up, m.
_KNOWN_HOURS = 18  # Hours of the past day with data, without which the residual layer is unknown.
_OUTLIERS = 5  # Percentage of an event's bases and tops that its range of heights leaves out.
#: The fields of `Intervals` that are used.
COLUMNS = (
    "mlh",
    "mlh_flags",
    "aerosol_top",
    *(name for name in Intervals.__dataclass_fields__ if name.startswith("plume_")),
)


class _Layer(NamedTuple):
    row: int
    slot: int
    time: int
    base: float
    top: float
    peak: float
    onset: float  # Time for which such a layer must last to begin an event, s; or infinity.


@dataclass(eq=False)
class _Track:
    layers: list[_Layer]
    clean: int = 0  # Time since the last sighting in which its heights were seen to be clean, s.
    mixed: int = 0  # The same time for which its heights lay within the surface aerosol, s.
    ending: Ending | None = None
    recent: list[_Layer] = field(default_factory=list)
    base: float = 0.0
    top: float = 0.0

    def add(self, layers: list[_Layer]) -> None:
        self.layers += layers
        self.recent = [one for one in self.recent + layers if one.time > layers[-1].time - _RECENT]
        self.base, self.top = min(r.base for r in self.recent), max(r.top for r in self.recent)
        self.clean = self.mixed = 0

    def meets(self, layer: _Layer) -> bool:
        margin = _LINK_MARGIN + _VERTICAL_SPEED * (layer.time - self.layers[-1].time)
        return layer.base < self.top + margin and layer.top > self.base - margin


def _overlap(one: _Layer, other: _Layer) -> bool:
    return one.base < other.top + _LINK_MARGIN and one.top > other.base - _LINK_MARGIN


def is_visible(rows: Intervals, height: float, backscatter: float) -> Mask:
    """Return which intervals would show a layer at a height in m with this peak backscatter."""
    return (rows.plume_reach > height) & (rows.plume_limit * (height / 1000) ** 2 < backscatter)


def mixed_height(time: Times, history: Times, mlh: Floats) -> tuple[Floats, Mask]:
    """Return the greatest hourly median mixing height in the 24 whole hours before each time.

    The second result tells whether the station has data in most of those hours.
    """
    hours, starts = np.unique(interval_end(history, HOUR), return_index=True)
    ordered = mlh[np.lexsort((mlh, interval_end(history, HOUR)))]
    valid = np.add.reduceat(np.isfinite(mlh), starts, dtype=int) if len(starts) else starts
    medians = np.nan_to_num(ordered[starts + (valid - 1).clip(0) // 2])
    wanted, inverse = np.unique(interval_end(time, HOUR), return_inverse=True)
    first, stop = np.searchsorted(hours, wanted - DAY), np.searchsorted(hours, wanted)
    greatest = np.array([medians[a:b].max(initial=0) for a, b in zip(first, stop, strict=True)])
    return greatest[inverse], (stop - first >= _KNOWN_HOURS)[inverse]


def _layers(
    rows: Intervals, sources: Sequence[Source], mixed: Floats, known: Mask
) -> dict[int, list[_Layer]]:
    """Return the layers that lie above the boundary layer, by their row."""
    usual = np.array([source.settings.residual_height for source in sources])[rows.source, None]
    residual = np.maximum(usual, _RESIDUAL_FACTOR * mixed[:, None])
    centre, grade = (rows.plume_base + rows.plume_top) / 2, rows.plume_grade
    grounded = rows.plume_grounded > 0
    aloft = (grade >= Grade.MARGINAL) & ~(centre < rows.mlh[:, None]) | (grade == Grade.DENSE)
    aloft &= ~grounded | (centre > residual)
    above = np.where(
        grounded, known[:, None] & (rows.plume_top > residual + _GROUNDED_EXCESS), centre > residual
    )
    onset = np.array([_ONSET.get(one, np.inf) for one in Grade])[grade]
    onset[~above & (grade != Grade.DENSE)] = np.inf
    row, slot = np.nonzero(aloft)
    values = (x[aloft] for x in (rows.plume_base, rows.plume_top, rows.plume_peak, onset))
    found: dict[int, list[_Layer]] = {}
    for layer in zip(
        *(x.tolist() for x in (row, slot, rows.time[row].astype(int), *values)), strict=True
    ):
        found.setdefault(layer[0], []).append(_Layer(*layer))
    return found


def _confirmed(layer: _Layer, free: list[_Layer], length: list[int]) -> list[_Layer]:
    """Return the unbroken series of free layers that leads to `layer`, if it begins an event."""
    series = [layer]
    for earlier in reversed(free):
        if series[-1].time - earlier.time > max(_MAX_BREAK, 2 * length[layer.row]):
            break
        strong = earlier.peak > min(_FIRST_SHARE * layer.peak, _FIRST_BACKSCATTER)
        if strong and earlier.row < series[-1].row and _overlap(earlier, series[-1]):
            series.append(earlier)
    share = sum(length[one.row] / one.onset for one in series)
    return series[::-1] if round(share, 6) >= 1 else []


def _miss(track: _Track, rows: Intervals, row: int, length: int) -> None:
    """Count an interval in which a track has no layer, and end the track if that is certain."""
    centre = (track.base + track.top) / 2
    peak = float(np.median([layer.peak for layer in track.recent]))
    if np.fmax(rows.aerosol_top[row], rows.mlh[row]) > centre:
        track.mixed += length
    elif rows.plume_reach[row] > centre and rows.plume_limit[row] * (centre / 1000) ** 2 < peak:
        track.clean += length
    if track.clean + track.mixed >= CLEARANCE:
        track.ending = "ended" if track.clean > track.mixed else "merged"


def _link(rows: Intervals, layers: dict[int, list[_Layer]], length: list[int]) -> list[_Track]:
    tracks: list[_Track] = []
    lasting: list[_Track] = []
    free: list[_Layer] = []
    for row, time in enumerate(rows.time.astype(int).tolist()):
        for track in lasting:
            if time - track.layers[-1].time > MAX_GAP:
                track.ending = "unseen"
        lasting, own = [track for track in lasting if not track.ending], layers.get(row, [])
        # A layer that meets several tracks continues the oldest, and the others merge into that.
        owners = [next((track for track in lasting if track.meets(one)), None) for one in own]
        for track in lasting:
            if taken := [one for one, owner in zip(own, owners, strict=True) if owner is track]:
                track.add(taken)
            elif any(track.meets(one) for one in own):
                track.ending = "merged"
            else:
                _miss(track, rows, row, length[row])
        lasting = [track for track in lasting if not track.ending]
        for layer in (one for one, owner in zip(own, owners, strict=True) if owner is None):
            free = [one for one in free if one.time > time - BACKDATING]
            if begun := next((track for track in lasting if track.meets(layer)), None):
                begun.add([layer])
            elif layer.onset < np.inf and (series := _confirmed(layer, free, length)):
                tracks.append(track := _Track([]))
                track.add(series)
                lasting.append(track)
                free = [one for one in free if one not in series]
            else:
                free.append(layer)
    return tracks


def _event(track: _Track, rows: Intervals, sources: Sequence[Source]) -> Event:
    """Summarise a track. Its range and strength leave out marginal layers, which may be cloud."""
    row, slot = np.array([layer[:2] for layer in track.layers]).T
    sure = rows.plume_grade[row, slot] >= Grade.FAINT
    cells, source = (row[sure], slot[sure]), rows.source[row[sure]]
    peaks, ratios = rows.plume_peak[cells].astype(float), rows.plume_depolarisation[cells]
    factor, spread = np.array([one.plume_mass for one in sources])[source].T
    lidar_ratio = np.array([one.settings.lidar_ratio for one in sources])[source]
    depths = np.bincount(cells[0], lidar_ratio * rows.plume_integral[cells])
    # If an episode is declared during the event, the mass is that of the newest type.
    kinds = np.array([one.settings.aerosol_type for one in sources])[source]
    most = int(np.argmax(np.where(kinds == kinds[-1], peaks, 0)))
    error = np.hypot(rows.plume_peak_uncertainty[cells][most], spread[most] * peaks[most])
    first, last = sources[rows.source[row[0]]], sources[rows.source[row[-1]]]
    return Event(
        "aerosol_layer",
        since=rows.time[row[0]] - first.settings.interval,
        time=rows.time[row[-1]],
        ending=track.ending,
        base=float(np.percentile(rows.plume_base[cells], _OUTLIERS).round()),
        top=float(np.percentile(rows.plume_top[cells], 100 - _OUTLIERS).round()),
        latest_base=float(np.round(rows.plume_base[row, slot][row == row[-1]].min())),
        latest_top=float(np.round(rows.plume_top[row, slot][row == row[-1]].max())),
        altitude=last.setup.altitude,
        peak_time=rows.time[cells[0][peaks.argmax()]],
        peak_backscatter=float(peaks.max()),
        optical_depth=float(depths.max()),
        depolarisation=None if np.isnan(ratios).all() else float(np.nanmedian(ratios)),
        aerosol_type=str(kinds[-1]),
        peak_mass=float(factor[most] * peaks[most]),
        peak_mass_uncertainty=float(factor[most] * error),
    )


def is_possible(rows: Intervals, sources: Sequence[Source]) -> bool:
    """Return whether any layer could begin an event, whatever the mixing heights have been."""
    high = rows.plume_base + rows.plume_top > 2 * min(s.settings.residual_height for s in sources)
    return bool(
        ((rows.plume_grade == Grade.DENSE) | (rows.plume_grade >= Grade.FAINT) & high).any()
    )


def find(
    rows: Intervals,
    sources: Sequence[Source],
    newest: np.datetime64,
    history: tuple[Times, Floats] | None = None,
) -> list[tuple[Event, tuple[Ints, Ints]]]:
    """Return the events in a series of intervals, each with the rows and slots of its layers.

    `newest` is the station's newest interval. `history` holds the times and the mixing heights
    from `MEMORY` before the series to its end; by default, those of the series.
    """
    if not is_possible(rows, sources):
        return []
    length = durations(rows, sources)
    mixed = mixed_height(rows.time, *(history or (rows.time, rows.mlh)))
    found = []
    for track in _link(rows, _layers(rows, sources, *mixed), length):
        if not track.ending and newest.astype(int) - track.layers[-1].time > MAX_GAP:
            track.ending = "unseen"
        row, slot = np.array([layer[:2] for layer in track.layers]).T
        found.append((_event(track, rows, sources), (row, slot)))
    return found


def tracked(rows: Intervals, sources: Sequence[Source]) -> Ints:
    """Return the field `plume_tracked` of a complete series of intervals."""
    result = np.zeros_like(rows.plume_tracked)
    for _, cells in find(rows, sources, rows.time[-1]):
        result[cells] = 1
    return result


@dataclass
class DayByDay:
    """The field `plume_tracked` of a series that is processed in parts, with the past it needs."""

    past: list[Intervals] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)

    def _light(self, rows: Intervals, sources: Sequence[Source]) -> Intervals:
        self.sources += sources
        columns = {name: getattr(rows, name) for name in COLUMNS}
        source = rows.source + len(self.sources) - len(sources)
        return replace(Intervals.blank(rows.time), source=source, **columns)

    def tracked(
        self,
        rows: Intervals,
        sources: Sequence[Source],
        following: tuple[Intervals, Sequence[Source]] | None,
    ) -> Ints:
        """Return the field for the next part. The part after it can confirm a layer at its end."""
        if not len(rows):
            return rows.plume_tracked
        parts = [*self.past, self._light(rows, sources)]
        start = sum(map(len, self.past))
        series = Intervals.stacked(parts + ([self._light(*following)] if following else []))
        result, needed = np.zeros_like(series.plume_tracked), rows.time[-1]
        for event, cells in find(series, self.sources, series.time[-1]):
            result[cells] = 1
            if event.time + MAX_GAP >= rows.time[-1]:
                needed = min(needed, event.since)
        self.past = [part for part in parts if part.time[-1] > needed - 2 * MEMORY]
        return result[start : start + len(rows)]
