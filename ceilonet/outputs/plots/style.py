"""The colours, titles and time axis that the pictures share."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ceilonet.model.arrays import Array

BLUE = "#0072b2"
GREEN = "#009e73"
VERMILION = "#d55e00"
GREY = "#cccccc"


def new_figure(height: float, width: float = 12, dpi: int = 110) -> Figure:
    return Figure(figsize=(width, height), dpi=dpi, layout="constrained")


def set_title(axes: Axes, text: str) -> None:
    """Set a title in which dollar signs, as in a station's name, are not read as mathematics."""
    axes.set_title(text, loc="left", fontsize=10, parse_math=False)


def date_numbers(time: Array) -> Array:
    """Return times in matplotlib's unit, which is days since 1970."""
    return np.asarray(dates.date2num(time))  # type: ignore[no-untyped-call]


def time_axis(axes: Axes, start: np.datetime64, stop: np.datetime64) -> None:
    locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    axes.set(xlim=date_numbers(np.array([start, stop])), xlabel="time (UTC)")
