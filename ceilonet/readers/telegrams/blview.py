"""BL-View's history files (.his) of level 2: a line for each profile of a CL31 or CL51."""

import re
from collections import Counter

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.model.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles, Setup, blank_records, range_axis
from ceilonet.readers.base import Reading, ReadOptions, check_size, one_unit
from ceilonet.readers.telegrams import stamps, telegram
from ceilonet.readers.telegrams.clock import Clock, Origin
from ceilonet.readers.telegrams.telegram import Broken, Layout

#: A count, which is a tenth of a telegram's, in 1/(m sr); and the length of a gate, m.
UNIT, GATE_LENGTH = 1e-9, 10.0
_HEADER = re.compile(rb"^[^\r\n]*\bCREATEDATE\b[^\r\n]*", re.M)


def model(gates: int, options: ReadOptions, doubts: list[str]) -> str:
    """BL-View does not name it. The two have the same scale and wavelength."""
    if options.model or gates in (770, 1540):
        return options.model or ("CL31" if gates == 770 else "CL51")
    doubts.append(
        "the file does not say whether it is a CL31's or a CL51's: set the station's model"
    )
    return "CL31"


def recognise(data: bytes) -> bool:
    return _HEADER.search(data, 0, 4096) is not None


def read(data: bytes, origin: Origin, options: ReadOptions) -> Reading:
    reading, header = Reading("BL-View history"), _HEADER.search(data)
    columns = [cell.strip() for cell in header[0].split(b",")] if header else []
    if header is None or b"BS_PROFILE" not in columns:
        raise ReadError("this BL-View history has no BS_PROFILE: use the files of level 2")
    lines = (line for line in data[header.end() :].splitlines() if line.strip()[:1].isdigit())
    rows = [dict(zip(columns, map(bytes.strip, line.split(b",")), strict=False)) for line in lines]
    own = one_unit(
        [row.get(b"CEILOMETER", b"").decode("ascii", "replace") for row in rows], options
    )
    rows = [row for row, kept in zip(rows, own, strict=True) if kept]
    # Nothing but its length tells a whole profile, and the last line may still be growing.
    whole = rows if data.endswith((b"\r", b"\n")) else rows[:-1]
    lengths = Counter(len(row.get(b"BS_PROFILE", b"")) for row in whole).most_common(1)
    layout = Layout("", "", lengths[0][0] // 5 if lengths else 0, GATE_LENGTH)
    check_size(len(rows), layout.gates)

    finder, good = stamps.Finder("", options.stamp_format, after=False), []
    for row in rows:
        try:
            packed = telegram.pack(row.get(b"BS_PROFILE", b""), layout)
            text, unix = row.get(b"CREATEDATE", b""), row.get(b"UNIXTIME", b"")
            if not (stamp := {"epoch": unix} if unix.isdigit() else finder.before(text, len(text))):
                raise Broken("no time stamp")
            good.append((stamp, packed))
        except Broken as error:
            reading.rejected[str(error)] += 1
    times = Clock([stamp for stamp, _ in good], origin, options.timezone).read()
    reading.rejected.update(time for time in times if isinstance(time, str))
    if kept := [
        (time, one[1]) for time, one in zip(times, good, strict=True) if isinstance(time, int)
    ]:
        instrument = INSTRUMENTS[model(layout.gates, options, reading.doubts)]
        records = blank_records(len(kept))
        records["time"] = np.array([time for time, _ in kept], "M8[s]")
        signal = telegram.unpack([packed for _, packed in kept], layout)
        signal *= np.float32(UNIT * instrument.nominal_constant)
        ranges = range_axis((np.arange(layout.gates) + 0.5) * GATE_LENGTH)
        setup = Setup(instrument.name, ranges, instrument.nominal_constant, instrument.wavelength)
        reading.blocks = [Profiles(setup, records, signal)]
    return reading
