"""AERONET version 3 direct-sun files: aerosol optical depth, all points."""

import re
from collections import Counter

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Photometry
from ceilonet.model.errors import ReadError
from ceilonet.text import spreadsheet

UNSCREENED = 1.0
_DATE, _TIME = "date_dd_mm_yyyy", "time_hh_mm_ss"
#: Channels that say something of the near infrared, nm.
_CHANNELS = (1640, 1020, 870, 865, 779, 709, 681, 675, 667, 620, 560, 555, 551, 532, 531, 510, 500)
#: With one channel, the exponent that Wiegner and Geiss assume.
_USUAL_EXPONENT = 1.0


def recognise(content: str) -> bool:
    """A line names optical depths and a date or a month, in any order."""
    pattern = r"^(?=.*AOD_\d+nm).*(Date_?\(dd:mm:yyyy\)|\bMonth\b)"
    return re.search(pattern, content[:20_000], re.I | re.M) is not None


def _level(content: str, sheet: spreadsheet.Sheet) -> float:
    """The lowest that the file names; 0 if it names none."""
    named = re.findall(r"AOD Level (\d)\.(\d)", content[:2000])
    named += re.findall(r"lev(\d)(\d)", " ".join(set(sheet.texts("data_quality_level"))))
    return min((float(".".join(digits)) for digits in named), default=0.0)


def _near_infrared(nanometres: Floats, depth: Floats) -> tuple[float, float]:
    """Optical depth at 1020 nm and its exponent, from the two channels nearest to that."""
    distance = np.abs(np.log(nanometres / 1020))
    order = np.argsort(distance)
    first = order[0]
    apart = order[np.abs(np.log(nanometres[order] / nanometres[first])) > 0.1]
    exponent = _USUAL_EXPONENT
    if len(apart):
        slope = np.log(depth[apart[0]] / depth[first]) / np.log(
            nanometres[apart[0]] / nanometres[first]
        )
        exponent = float(np.clip(-slope, -0.5, 3))
    return float(depth[first] * (1020 / nanometres[first]) ** -exponent), exponent


def decode(content: str, rejected: Counter[str]) -> tuple[Photometry, float, float]:
    """The readings, their level of quality, and when they were last processed; 0 for unknown."""
    averages = r"(Daily|Monthly) Averages|\bN\[AOD_|^Month\b"
    if re.search(averages, content[:20_000], re.I | re.M):
        raise ReadError("it holds AERONET's daily or monthly averages: get the file of all points")
    sheet = spreadsheet.parse(content, _DATE)
    if (level := _level(content, sheet)) == UNSCREENED:
        raise ReadError("AERONET's level 1.0 is not screened for cloud: get level 1.5 or 2.0")
    days = (day.replace(":", ".") + " 00:00" for day in set(sheet.texts("last_date_processed")))
    processed = spreadsheet.to_times(days, day_first=True)
    newest = float(processed[~np.isnat(processed)].astype(int).max(initial=0))
    dates = (".".join(cell.split(":")) for cell in sheet.texts(_DATE))
    stamps = [f"{date} {clock}" for date, clock in zip(dates, sheet.texts(_TIME), strict=True)]
    time = spreadsheet.to_times(stamps, day_first=True)
    depths = np.column_stack([sheet.numbers(f"aod_{channel}nm") for channel in _CHANNELS])
    valid = (depths > 0) & (depths < 10)
    usable = valid.any(axis=1) & ~np.isnat(time) & sheet.whole
    rejected += Counter({"record cut, or without time or optical depth": int((~usable).sum())})
    rows = np.flatnonzero(usable)[np.unique(time[usable], return_index=True)[1]]
    channels = np.array(_CHANNELS, float)
    found = np.array([_near_infrared(channels[valid[r]], depths[r, valid[r]]) for r in rows])
    readings = Photometry(time[rows], *found.reshape(-1, 2).astype(np.float32).astype(float).T)
    return readings, level, newest
