"""A logger's file: telegrams of any kind, their stamps, and whatever else ended up between them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import LAYERS, Profiles, Setup, blank_records, range_axis
from ceilonet.readers.base import Reading, ReadOptions, check_size
from ceilonet.readers.telegrams import stamps, telegram
from ceilonet.readers.telegrams.telegram import Broken, Layout, Lines, Message, TelegramFormat

_NORMAL_SCALE = 100
_PREFIXED_LINE = re.compile(rb"[\r\n]+" + stamps.LINE_PREFIX.pattern[1:])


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


def read_log(
    data: bytes,
    name: str,
    formats: Sequence[TelegramFormat],
    options: ReadOptions,
    start: int = 0,
    previous: int | None = None,
) -> Reading:
    """Decode the telegrams from byte `start` on; `previous` is the time of the one before.

    Each telegram is judged on its own bytes and the stamp that touches them, so a log gives the
    same records in whatever pieces it is read.
    """
    found = _identifiers(data, start, formats)
    reading = Reading(" and ".join(sorted({kind.name for _, kind in found})), end=start)
    clock = stamps.Clock(name, options.timezone, previous)
    stacks: dict[Layout, tuple[list[int], list[Message]]] = {}
    limits = [match.start() for match, _ in found] + [len(data)]
    for (match, kind), (begin, stop) in zip(found, pairwise(limits), strict=True):
        prefixed = _PREFIXED_LINE.match(data, match.end(), stop)
        lines = Lines(data, match.end(), stop, stamps.LINE_PREFIX if prefixed else None)
        lines.checksum_optional = trailing = options.stamp_position == "after"
        try:
            message = kind.decode(match[1], lines)
            stamp = stamps.after(data, lines.at) if trailing else stamps.before(data, begin, name)
            if stamp is None:
                raise Broken("no time stamp")
            time = clock.seconds(stamp)
        except (Broken, ValueError) as error:
            reason = str(error) if isinstance(error, Broken) else "malformed line"
            reading.rejected[reason] += 1
            reading.unsettled[reason] += 1
            continue
        times, messages = stacks.setdefault(message.layout, ([], []))
        times.append(time)
        messages.append(message)
        reading.end = lines.at
        if reading.unsettled:
            reading.unsettled = Counter()
    reading.blocks = [_profiles(layout, *stack) for layout, stack in stacks.items()]
    return reading
