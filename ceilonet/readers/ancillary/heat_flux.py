"""Reader of tables of the upward sensible heat flux at the surface, in W m-2."""

from dataclasses import dataclass, field

import numpy as np

from ceilonet.model.arrays import Floats, Times
from ceilonet.model.errors import ReadError
from ceilonet.model.grid import nearest
from ceilonet.text import columns, spreadsheet

_UNIT = r"(_w_?m_?[2²]?)?"
_FLUX_COLUMN = r"((surface_)?(sensible_)?heat_flux|sensible_heat|shf|hfss|qh)" + _UNIT
_MAX_FLUX = 900.0  # A heat flux of greater magnitude is a missing-value code, W m-2. Hand-set.
_MAX_TIME_GAP = 1800  # Longest time between a heat flux reading and its use, s. Hand-set.


@dataclass(frozen=True)
class HeatFlux:
    time: Times = field(default_factory=lambda: np.array([], "M8[s]"))
    flux: Floats = field(default_factory=lambda: np.array([]))

    def joined(self, other: "HeatFlux") -> "HeatFlux":
        time, rows = np.unique(np.append(self.time, other.time), return_index=True)
        return HeatFlux(time, np.append(self.flux, other.flux)[rows])

    def at(self, time: Times) -> Floats:
        """Return the heat flux (time,) in W m-2 measured nearest to each time, within 30 min."""
        if not len(self.time):
            return np.full(len(time), np.nan)
        rows = nearest(self.time, time)
        gap = np.abs(self.time[rows] - time).astype(int)
        return np.where(gap <= _MAX_TIME_GAP, self.flux[rows], np.nan)


def decode(content: str, bare: bool = False) -> HeatFlux | None:
    """Parse a table of heat flux, or return None. `bare` also accepts 'H' as the flux's heading."""
    wanted = _FLUX_COLUMN + f"|h{_UNIT}" * bare
    try:
        sheet = spreadsheet.parse(content, wanted)
    except ReadError:
        return None
    if not bare and sheet.find("(.*_)?(height|mlh|blh)(_.*)?"):
        return None
    time = columns.times(sheet)
    flux = columns.numbers(sheet, sheet.find(_FLUX_COLUMN, wanted) or "", grouped=False)
    valid = np.abs(flux) < _MAX_FLUX
    return HeatFlux().joined(HeatFlux(time[valid], flux[valid]))
