"""Time series of a station's calibration constant and of its housekeeping data."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ceilonet.model.arrays import Array
from ceilonet.model.units import ZERO_CELSIUS
from ceilonet.outputs.plots.style import BLUE, VERMILION, new_figure, set_title, time_axis
from ceilonet.store.server.times import all_from_sql, from_sql

Rows = Sequence[Mapping[str, Any]]
_MARGIN = np.timedelta64(2, "D")  # Margin on the time axis before a station's first calibration.
_MAX_STEP = np.timedelta64(15, "m")  # Longest time gap that a housekeeping curve bridges.
_MARKERS = {"rayleigh": "o", "cloud": "s", "photometer": "^", "manual": "D"}
#: The unit of each housekeeping panel, and the panel's database columns with their labels.
_PANELS = {
    "%": {"window_percent": "window", "laser_percent": "laser energy"},
    "°C": {
        "laser_temperature_k": "laser",
        "internal_temperature_k": "inside",
        "external_temperature_k": "outside",
    },
    "instrument's unit": {"background": "background light"},
}


def _times(rows: Rows, column: str = "valid_from") -> Array:
    return all_from_sql(row[column] for row in rows)


def _values(rows: Rows, column: str) -> Array:
    return np.array([row[column] for row in rows], float)


def calibration(
    name: str, attempts: Rows, periods: Rows, start: np.datetime64, stop: np.datetime64
) -> Figure:
    """Draw a station's rows of the views `calibration` (attempts) and `calibration_in_force`."""
    fig = new_figure(3.8)
    axes = fig.subplots()
    if attempts:
        start = min(max(start, _times(attempts).min() - _MARGIN), stop - _MARGIN)
    periods = [p for p in periods if p["constant"] and from_sql(p["valid_from"]) < stop]
    for period in periods:
        end = from_sql(period["valid_to"]) if period["valid_to"] else stop
        if end > start:
            time = np.array([from_sql(period["valid_from"]), end])
            value, error = period["constant"], period["uncertainty"]
            axes.fill_between(time, value - error, value + error, color=BLUE, alpha=0.15, lw=0)
            axes.plot(time, [value] * 2, color=BLUE, label="in force" * (period is periods[-1]))
    shown = [row for row in attempts if start <= from_sql(row["valid_from"]) <= stop]
    measured = [row for row in shown if row["constant"]]
    for (method, marker), accepted in product(_MARKERS.items(), (True, False)):
        if rows := [r for r in measured if r["method"] == method and r["accepted"] == accepted]:
            colour, label = ("black", method) if accepted else (VERMILION, f"{method}, not used")
            time, value = _times(rows), _values(rows, "constant")
            error = _values(rows, "uncertainty")
            axes.vlines(time, value - error, value + error, color=colour, linewidth=0.6)
            axes.plot(time, value, marker, color=colour, markersize=4, label=label)
    for method, style in (("nominal", ":"), ("configured", "--")):
        if constants := [row["constant"] for row in attempts if row["method"] == method]:
            axes.axhline(constants[-1], color="#555555", linestyle=style, linewidth=1, label=method)
    if declined := [row for row in shown if row["verdict"] == "declined"]:
        time, along = _times(declined), axes.get_xaxis_transform()
        axes.plot(time, [0.02] * len(time), "|", color="#999999", transform=along, label="declined")
    time_axis(axes, start, stop)
    axes.set_ylabel("calibration constant")
    set_title(axes, name)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, fontsize=8, frameon=False)
    return fig


def housekeeping(rows: Rows, start: np.datetime64, stop: np.datetime64, stride: int) -> Figure:
    """Draw rows of the view `housekeeping`, which were subsampled by the factor `stride`."""
    fig, time = new_figure(4.6), _times(rows, "time")
    gaps = np.flatnonzero(np.diff(time) > stride * _MAX_STEP) + 1
    time = np.insert(time, gaps, time[gaps])
    panels = fig.subplots(len(_PANELS), sharex=True)
    for axes, (unit, labels) in zip(panels, _PANELS.items(), strict=True):
        for column, label in labels.items():
            values = _values(rows, column) - (ZERO_CELSIUS if unit == "°C" else 0)
            if np.isfinite(values).any():
                axes.plot(time, np.insert(values, gaps, np.nan), label=label)
        if axes.lines:
            axes.set_ylabel(unit)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
        else:
            names = ", ".join(labels.values())
            axes.text(0.5, 0.5, f"not in the files: {names}", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    time_axis(panels[-1], start, stop)
    return fig
