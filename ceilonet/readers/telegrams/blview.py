"""Reader of BL-View's level 2 history files (.his), with one CL31 or CL51 profile per line."""

import re
from collections import Counter
from itertools import compress

import numpy as np

from ceilonet.model.errors import ReadError
from ceilonet.readers.base import Reading, ReadOptions, check_size, select_unit
from ceilonet.readers.plausibility import check_signal
from ceilonet.readers.telegrams import stamps, telegram
from ceilonet.readers.telegrams.clock import Clock, Origin
from ceilonet.readers.telegrams.log import to_profiles
from ceilonet.readers.telegrams.telegram import Broken, Layout, Message

COUNT_UNIT = 1e-9  # The backscatter of one BL-View count, a tenth of a telegram's, m-1 sr-1.
GATE_LENGTH = 10.0  # The length of a range gate in files from Vaisala's BL-View software, m.
_MODEL_BY_GATES = {770: "CL31", 1540: "CL51"}
_HEADER = re.compile(rb"^[^\r\n]*\bCREATEDATE\b[^\r\n]*", re.M)


def model(gates: int, options: ReadOptions, notes: list[str]) -> str:
    """Return the ceilometer model of a BL-View file: as configured, or by its number of gates."""
    if name := options.model or _MODEL_BY_GATES.get(gates):
        return name
    notes.append("the file does not say whether it is a CL31 or a CL51: set the station's model")
    return "CL31"


def recognise(data: bytes) -> bool:
    return _HEADER.search(data, 0, 4096) is not None


def read(data: bytes, origin: Origin, options: ReadOptions) -> Reading:
    reading, header = Reading("BL-View history", local_time=True), _HEADER.search(data)
    columns = [cell.strip() for cell in header[0].split(b",")] if header else []
    if header is None or b"BS_PROFILE" not in columns:
        raise ReadError("this BL-View history has no BS_PROFILE: use the files of level 2")
    lines = (line for line in data[header.end() :].splitlines() if line.strip()[:1].isdigit())
    rows = [dict(zip(columns, map(bytes.strip, line.split(b",")), strict=False)) for line in lines]
    units = [row.get(b"CEILOMETER", b"").decode("ascii", "replace") for row in rows]
    rows = list(compress(rows, select_unit(units, options)))
    # The number of range gates is that of most lines in the file, ignoring an unfinished last line.
    finished = rows if data.endswith((b"\r", b"\n")) else rows[:-1]
    lengths = Counter(len(row.get(b"BS_PROFILE", b"")) for row in finished).most_common(1)
    layout = Layout("", "", lengths[0][0] // 5 if lengths else 0, GATE_LENGTH)
    check_size(len(rows), layout.gates)

    finder, parsed = stamps.Finder("", options.stamp_format, after=False), []
    for row in rows:
        try:
            packed = telegram.pack(row.get(b"BS_PROFILE", b""), layout)
            text, unix = row.get(b"CREATEDATE", b""), row.get(b"UNIXTIME", b"")
            if not (stamp := {"epoch": unix} if unix.isdigit() else finder.before(text, len(text))):
                raise Broken(telegram.NO_STAMP)
            parsed.append((stamp, Message(layout, packed=packed)))
        except Broken as error:
            reading.rejected[str(error)] += 1
    times = Clock([stamp for stamp, _ in parsed], origin, options.timezone).read()
    reading.rejected.update(time for time in times if isinstance(time, str))
    if valid := [row for row, time in enumerate(times) if isinstance(time, int)]:
        layout = layout._replace(model=model(layout.gates, options, reading.notes))
        block = to_profiles(layout, [(int(times[row]), parsed[row][1]) for row in valid])
        block.signal[:] *= np.float32(COUNT_UNIT * block.setup.nominal_constant)
        reading.blocks = [check_signal(block, options)]
    return reading
