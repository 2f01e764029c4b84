"""A logger's file: telegrams of any kind, their stamps, and whatever else ended up between them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import sub
from typing import NamedTuple

import numpy as np

from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import LAYERS, Profiles, Setup, blank_records, range_axis
from ceilonet.readers.base import Reading, ReadOptions, check_size, one_unit
from ceilonet.readers.telegrams import stamps, telegram
from ceilonet.readers.telegrams.clock import Clock, Origin
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_NORMAL_SCALE = 100
_NO_STAMP = "no time stamp"
#: The most that is kept of a log's ends, to be joined with its neighbours'; bytes.
_LONGEST_END = 65_536
_LINE_END = re.compile(rb"[\r\n]+")


class _Found(NamedTuple):
    """A telegram from its id to its end, with its stamp or the reason for which it is lost."""

    begin: int
    end: int
    unit: str
    message: Message | None
    stamp: stamps.Stamp | str


def _profiles(layout: Layout, times: list[int], messages: list[Message]) -> Profiles:
    check_size(len(messages), layout.gates)
    records = blank_records(len(messages))
    records["time"] = np.array(times, "datetime64[s]")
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
            # The manual can be read as a factor or a divisor, so the profile is marked too.
            signal[row] *= message.scale / _NORMAL_SCALE
            records["alarms"][row] = f"{records['alarms'][row]} unusual_scale".strip()
    instrument = INSTRUMENTS[layout.model]
    setup = Setup(
        model=layout.model,
        ranges=range_axis((np.arange(layout.gates) + 0.5) * layout.gate_length),
        nominal_constant=instrument.nominal_constant,
        wavelength=instrument.wavelength,
        firmware=layout.firmware,
    )
    return Profiles(setup, records, signal)


def _identifiers(
    data: bytes, start: int, formats: Sequence[TelegramFormat]
) -> list[tuple[re.Match[bytes], TelegramFormat]]:
    found = []
    for kind in formats:
        for match in kind.identifier.finditer(data, start):
            found.append((match, kind))
            if len(found) % 65_536 == 0:
                check_size(len(found), 0)
    return sorted(found, key=lambda entry: entry[0].start())


def _telegrams(
    data: bytes, name: str, formats: Sequence[TelegramFormat], options: ReadOptions, start: int
) -> tuple[list[_Found], set[str]]:
    """The telegrams from byte `start` on, and the names of their formats."""
    ids, found = _identifiers(data, start, formats), []
    trailing = options.stamp_position == "after"
    finder = stamps.Finder(name, options.stamp_format, trailing)
    limits = [match.start() for match, _ in ids] + [len(data)]
    for (match, kind), (begin, stop) in zip(ids, pairwise(limits), strict=True):
        line = _LINE_END.match(data, match.end(), stop)
        prefixed = line and finder.line_prefix.match(data, line.end(), stop)
        lines = Lines(data, match.end(), stop, finder.line_prefix if prefixed else None)
        lines.checksum_optional, message = trailing, None
        stamp: stamps.Stamp | str
        try:
            message = kind.decode(match[1], lines)
            beside = finder.after(data, lines.at) if trailing else finder.before(data, begin)
            stamp = beside or _NO_STAMP
        except (Broken, ValueError) as error:
            stamp = str(error) if isinstance(error, Broken) else "malformed line"
        found.append(_Found(begin, lines.at, chr(match[1][kind.unit_at]), message, stamp))
    return found, {kind.name for _, kind in ids}


def _advice(
    data: bytes, found: list[_Found], formats: Sequence[TelegramFormat], options: ReadOptions
) -> list[str]:
    """For a log whose first or last telegram is lost: whether a station's key would mend that."""
    other = "before" if options.stamp_position == "after" else "after"

    def stamped(telegrams: list[_Found]) -> int:
        return sum(not isinstance(one.stamp, str) for one in telegrams)

    if stamped(found[:1]) and stamped(found[-1:]):
        return []
    ends = (
        data[: found[:3][-1].end + stamps.REACH],
        data[max(found[-3:][0].begin - stamps.REACH, 0) :],
    )
    ours, theirs = (
        [stamped(_telegrams(end, "", formats, tried, 0)[0]) for end in ends]
        for tried in (options, replace(options, stamp_position=other))  # type: ignore[arg-type]
    )
    if sum(theirs) > sum(ours) and min(map(sub, theirs, ours)) >= 0:
        verb = "follow" if other == "after" else "precede"
        return [f'the stamps seem to {verb} their records: set stamp_position = "{other}"']
    if len(found) > 1 and all(one.stamp == _NO_STAMP for one in found[:-1]):
        return ["if the log has stamps, describe them with stamp_format"]
    return []


def read_log(
    data: bytes,
    origin: Origin,
    formats: Sequence[TelegramFormat],
    options: ReadOptions,
    start: int = 0,
) -> Reading:
    """Decode the telegrams from byte `start` on.

    Each telegram is judged on its own bytes and the stamp that touches them, so a log gives the
    same records in whatever pieces it is read.
    """
    found, names = _telegrams(data, origin.name, formats, options, start)
    reading = Reading(" and ".join(sorted(names)), end=start)
    if options.unit_id is None:
        one_unit([one.unit for one in found if one.message], options)
    elif not (own := [one for one in found if one.unit == options.unit_id]) and not start:
        reading.rejected.update(f"of unit '{one.unit}', not '{options.unit_id}'" for one in found)
        found = []
    else:
        found = own
    clock = Clock(
        [f.stamp for f in found if not isinstance(f.stamp, str)], origin, options.timezone
    )
    times, stacks = iter(clock.read()), dict[Layout, tuple[list[int], list[Message]]]()
    for one in found:
        time = one.stamp if isinstance(one.stamp, str) else next(times)
        if isinstance(time, str) or one.message is None:
            reading.rejected[str(time)] += 1
            reading.unsettled[str(time)] += 1
            continue
        if not stacks:
            reading.head, reading.leading = (
                data[: min(one.begin, _LONGEST_END)],
                reading.rejected.copy(),
            )
        stamps_of_layout, messages = stacks.setdefault(one.message.layout, ([], []))
        stamps_of_layout.append(time)
        messages.append(one.message)
        reading.units.append(one.unit)
        reading.end = one.end
        if reading.unsettled:
            reading.unsettled = Counter()
    reading.blocks = [_profiles(layout, *stack) for layout, stack in stacks.items()]
    reading.repeated_hour, reading.local = clock.repeated, clock.local
    if stacks or start:
        reading.tail = data[max(reading.end, len(data) - _LONGEST_END) :]
    elif 0 < len(data) <= _LONGEST_END:
        reading.head = data
    if found and not start and origin.previous is None:
        reading.doubts += _advice(data, found, formats, options)
    return reading
