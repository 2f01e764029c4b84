"""Reader of AERONET version 3 direct-sun aerosol optical depth, in the 'all points' format."""

import re
from collections import Counter

import numpy as np

from ceilonet.model.arrays import Floats
from ceilonet.model.context import Photometry
from ceilonet.model.errors import ReadError
from ceilonet.text import spreadsheet

_UNSCREENED_LEVEL = 1.0  # AERONET's data quality level that is not screened for cloud.
_DATE_COLUMN = "date_dd_mm_yyyy"
#: The wavelengths from which the optical depth in the near infrared can be extrapolated, nm.
_CHANNELS = (1640, 1020, 870, 865, 779, 709, 681, 675, 667, 620, 560, 555, 551, 532, 531, 510, 500)
_DEFAULT_EXPONENT = 1.0  # Ångström exponent assumed for a lone AOD wavelength (Wiegner and Geiss).
_EXPONENT_LIMITS = (-0.5, 3)  # A sun photometer's Ångström exponent is clipped to this. Hand-set.
_MIN_LOG_RATIO = 0.1  # Least ln(wavelength ratio) of two AODs for an Ångström exponent. Hand-set.
_MAX_DEPTH = 10  # A greater aerosol optical depth is invalid. Hand-set.


def recognise(content: str) -> bool:
    """Tell whether a header line has columns of optical depth and of the date or the month."""
    pattern = r"^(?=.*AOD_\d+nm).*(Date_?\(dd:mm:yyyy\)|\bMonth\b)"
    return re.search(pattern, content[:20_000], re.I | re.M) is not None


def _level(content: str, sheet: spreadsheet.Sheet) -> float:
    """Return the lowest data quality level that an AERONET file names, or 0 if it names none."""
    named = re.findall(r"AOD Level (\d)\.(\d)", content[:2000])
    named += re.findall(r"lev(\d)(\d)", " ".join(set(sheet.texts("data_quality_level"))))
    return min((float(".".join(digits)) for digits in named), default=0.0)


def _near_infrared(nanometres: Floats, depth: Floats) -> tuple[float, float]:
    """Return the AOD at 1020 nm and the Ångström exponent, from the AODs nearest in wavelength."""
    order = np.argsort(np.abs(np.log(nanometres / 1020)))
    first, exponent = order[0], _DEFAULT_EXPONENT
    log_ratio = np.log(nanometres / nanometres[first])
    if len(others := order[np.abs(log_ratio[order]) > _MIN_LOG_RATIO]):
        slope = np.log(depth[others[0]] / depth[first]) / log_ratio[others[0]]
        exponent = float(np.clip(-slope, *_EXPONENT_LIMITS))
    return float(depth[first] * (1020 / nanometres[first]) ** -exponent), exponent


def decode(content: str, rejected: Counter[str]) -> tuple[Photometry, float, float]:
    """Return AERONET's AODs, their quality level, and when it processed them (Unix time, or 0)."""
    averages = r"(Daily|Monthly) Averages|\bN\[AOD_|^Month\b"
    if re.search(averages, content[:20_000], re.I | re.M):
        raise ReadError("it holds AERONET's daily or monthly averages: get the file of all points")
    sheet = spreadsheet.parse(content, _DATE_COLUMN)
    if (level := _level(content, sheet)) == _UNSCREENED_LEVEL:
        raise ReadError("AERONET's level 1.0 is not screened for cloud: get level 1.5 or 2.0")
    days = (day.replace(":", ".") + " 00:00" for day in set(sheet.texts("last_date_processed")))
    processed = spreadsheet.to_times(days, day_first=True)
    newest = float(processed[~np.isnat(processed)].astype(int).max(initial=0))
    cells = zip(sheet.texts(_DATE_COLUMN), sheet.texts("time_hh_mm_ss"), strict=True)
    stamps = [f"{date.replace(':', '.')} {clock}" for date, clock in cells]
    time = spreadsheet.to_times(stamps, day_first=True)
    depths = np.column_stack([sheet.numbers(f"aod_{channel}nm") for channel in _CHANNELS])
    valid = (depths > 0) & (depths < _MAX_DEPTH)
    usable = valid.any(axis=1) & ~np.isnat(time) & sheet.complete_rows
    rejected += Counter({"record cut, or without time or optical depth": int((~usable).sum())})
    rows = np.flatnonzero(usable)[np.unique(time[usable], return_index=True)[1]]
    channels = np.array(_CHANNELS, float)
    values = np.array([_near_infrared(channels[valid[r]], depths[r, valid[r]]) for r in rows])
    readings = Photometry(time[rows], *values.reshape(-1, 2).astype(np.float32).astype(float).T)
    return readings, level, newest
