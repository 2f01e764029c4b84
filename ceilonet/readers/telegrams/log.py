"""Reader of a logger's file, which holds telegrams, their time stamps, and any other bytes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import sub
from typing import NamedTuple

import numpy as np

from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import LAYERS, Profiles, Setup, blank_records, range_axis
from ceilonet.readers.base import Reading, ReadOptions, check_size, select_unit
from ceilonet.readers.telegrams import stamps, telegram
from ceilonet.readers.telegrams.clock import Clock, Origin
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_NORMAL_SCALE = 100  # The value of a telegram's SCALE parameter in normal operation, per cent.
_MAX_END_BYTES = 65_536  # Bytes kept from each end of a log, to rejoin records cut between files.
_LINE_END = re.compile(rb"[\r\n]+")


class _Telegram(NamedTuple):
    """A telegram's place in a log, its content, and its time stamp or its reason for rejection."""

    begin: int
    end: int
    unit: str
    message: Message | None
    stamp: stamps.Stamp | str


def to_profiles(layout: Layout, dated: list[tuple[int, Message]]) -> Profiles:
    """Combine decoded telegrams with the same range gates, and their Unix times, into profiles."""
    check_size(len(dated), layout.gates)
    records, messages = blank_records(len(dated)), [message for _, message in dated]
    records["time"] = np.array([time for time, _ in dated], "datetime64[s]")
    for name in {name for message in messages for name in message.values}:
        column = records[name]
        for row, message in enumerate(messages):
            value = message.values.get(name)
            if name not in LAYERS and value is not None:
                column[row] = value
            elif isinstance(value, list) and value:
                column[row, : len(value)] = value
    signal = telegram.unpack([message.packed for message in messages], layout)
    for row, message in enumerate(messages):
        if message.scale != _NORMAL_SCALE:
            # The manual does not say if a telegram's scale factor multiplies or divides: flag it.
            signal[row] *= message.scale / _NORMAL_SCALE
            records["alarms"][row] = f"{records['alarms'][row]} unusual_scale".strip()
    model = INSTRUMENTS[layout.model]
    ranges = range_axis((np.arange(layout.gates) + 0.5) * layout.gate_length)
    setup = Setup(model.name, ranges, model.nominal_constant, model.wavelength)
    return Profiles(replace(setup, firmware=layout.firmware), records, signal)


def _find_telegrams(
    data: bytes, name: str, formats: Sequence[TelegramFormat], options: ReadOptions, start: int
) -> tuple[list[_Telegram], set[str]]:
    """Return the telegrams in a log from byte `start` on, and the names of their formats."""
    ids, telegrams = [], []
    for kind in formats:
        for match in kind.identifier.finditer(data, start):
            ids.append((match, kind))
            if len(ids) % 65_536 == 0:
                check_size(len(ids), 0)
    ids.sort(key=lambda entry: entry[0].start())
    trailing = options.stamp_position == "after"
    finder = stamps.Finder(name, options.stamp_format, trailing)
    limits = [match.start() for match, _ in ids] + [len(data)]
    for (match, kind), (begin, stop) in zip(ids, pairwise(limits), strict=True):
        line = _LINE_END.match(data, match.end(), stop)
        prefixed = line and finder.line_prefix.match(data, line.end(), stop)
        lines = Lines(data, match.end(), stop, finder.line_prefix if prefixed else None)
        lines.checksum_optional, message = trailing, None
        try:
            message = kind.decode(match[1], lines)
            adjacent = finder.after(data, lines.at) if trailing else finder.before(data, begin)
            stamp: stamps.Stamp | str = adjacent or telegram.NO_STAMP
        except (Broken, ValueError) as error:
            stamp = str(error) if isinstance(error, Broken) else "malformed line"
        telegrams.append(_Telegram(begin, lines.at, chr(match[1][kind.unit_at]), message, stamp))
    return telegrams, {kind.name for _, kind in ids}


def _count_stamped(telegrams: list[_Telegram]) -> int:
    return sum(not isinstance(entry.stamp, str) for entry in telegrams)


def _advice(
    data: bytes, telegrams: list[_Telegram], formats: Sequence[TelegramFormat], options: ReadOptions
) -> list[str]:
    """Suggest a time stamp setting that may recover a log's rejected first or last telegram."""
    if _count_stamped(telegrams[:1]) and _count_stamped(telegrams[-1:]):
        return []
    other = "before" if options.stamp_position == "after" else "after"
    head = data[: telegrams[:3][-1].end + stamps.SEARCH_BYTES]
    tail = data[max(telegrams[-3:][0].begin - stamps.SEARCH_BYTES, 0) :]
    current, swapped = (
        [_count_stamped(_find_telegrams(end, "", formats, tried, 0)[0]) for end in (head, tail)]
        for tried in (options, replace(options, stamp_position=other))  # type: ignore[arg-type]
    )
    if sum(swapped) > sum(current) and min(map(sub, swapped, current)) >= 0:
        verb = "follow" if other == "after" else "precede"
        return [f'the stamps seem to {verb} their records: set stamp_position = "{other}"']
    if len(telegrams) > 1 and all(entry.stamp == telegram.NO_STAMP for entry in telegrams[:-1]):
        return ["if the log has stamps, describe them with stamp_format"]
    return []


def read_log(
    data: bytes,
    origin: Origin,
    formats: Sequence[TelegramFormat],
    options: ReadOptions,
    start: int = 0,
) -> Reading:
    """Decode the telegrams of a log from the offset `start` on.

    Each telegram is validated only against its own bytes and the adjacent time stamp, so a log
    gives the same records whether it is read at once or in parts.
    """
    telegrams, names = _find_telegrams(data, origin.name, formats, options, start)
    reading = Reading(" and ".join(sorted(names)), end=start)
    if (unit := options.unit_id) is None:
        select_unit([entry.unit for entry in telegrams if entry.message], options)
    else:
        selected = [entry for entry in telegrams if entry.unit == unit]
        if not selected and not start:
            reading.rejected.update(f"of unit '{entry.unit}', not '{unit}'" for entry in telegrams)
        telegrams = selected
    stamped = [entry.stamp for entry in telegrams if not isinstance(entry.stamp, str)]
    clock = Clock(stamped, origin, options.timezone)
    times, by_layout = iter(clock.read()), dict[Layout, list[tuple[int, Message]]]()
    for entry in telegrams:
        time = entry.stamp if isinstance(entry.stamp, str) else next(times)
        if isinstance(time, str) or entry.message is None:
            reading.rejected[str(time)] += 1
            reading.tail_rejected[str(time)] += 1
            continue
        if not by_layout:
            reading.head = data[: min(entry.begin, _MAX_END_BYTES)]
            reading.head_rejected = reading.rejected.copy()
        by_layout.setdefault(entry.message.layout, []).append((time, entry.message))
        reading.unit_ids.append(entry.unit)
        reading.end = entry.end
        reading.tail_rejected.clear()
    reading.blocks = [to_profiles(layout, dated) for layout, dated in by_layout.items()]
    reading.repeated_hour, reading.local_time = clock.repeated, clock.local
    if by_layout or start:
        reading.tail = data[max(reading.end, len(data) - _MAX_END_BYTES) :]
    elif 0 < len(data) <= _MAX_END_BYTES:
        reading.head = data
    if telegrams and not start and origin.previous is None:
        reading.notes += _advice(data, telegrams, formats, options)
    return reading
