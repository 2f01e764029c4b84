"""The quicklook: attenuated backscatter against time and height, with the retrievals over it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ceilonet.atmosphere import sun
from ceilonet.model.flags import Flag
from ceilonet.outputs.plots.fields import draw_field, on_grid
from ceilonet.outputs.plots.style import date_numbers, new_figure, time_axis

_COLOUR_LIMITS = (8e-8, 1.5e-5)  # Attenuated backscatter at the colour scale's ends, m-1 sr-1.
_MAX_SUN_PERIOD = np.timedelta64(8, "D")  # Longest period in which sunrise and sunset are marked.
_RED = "#ff4d4d"
#: The flags of the mixing layer height that the strip below a quicklook shows, with their colours.
_FLAG_COLOURS = {
    Flag.PRECIPITATION: "#2b7bba",
    Flag.FOG: "#777777",
    Flag.MIST: "#9fb4c7",
    Flag.OBSCURED: "#000000",
    Flag.AMBIGUOUS: "#e69f00",
    Flag.NO_LAYER: "#9467bd",
    Flag.INSTRUMENT_ALARM: "#d62728",
}


def _draw_sun(axes: Axes, products: xr.Dataset, start: np.datetime64, stop: np.datetime64) -> None:
    if "latitude" not in products or stop - start > _MAX_SUN_PERIOD:
        return
    times = np.arange(start, stop, np.timedelta64(120, "s"))
    is_day = sun.elevation(times, float(products["latitude"]), float(products["longitude"])) > 0
    for index in np.flatnonzero(np.diff(is_day)) + 1:
        x, event = float(date_numbers(times[index])), " sunrise" if is_day[index] else " sunset"
        axes.axvline(x, color="white", linestyle=":", linewidth=1)
        text = axes.text(x, 0.985, event, color="white", fontsize=8, va="top", clip_on=True)
        outline = patheffects.withStroke(linewidth=1.5, foreground="black")
        text.set(transform=axes.get_xaxis_transform(), path_effects=[outline])


def _draw_layers(axes: Axes, products: xr.Dataset, grid: xr.Dataset) -> None:
    middle = date_numbers(grid["time"].values) - grid.attrs["step_days"] / 2
    for method, marker, colour in (("wavelet", "+", "white"), ("peak", "x", "#ffb347")):
        heights = grid[f"mlh_{method}_candidates"].values
        style: dict[str, Any] = {"color": colour, "markersize": 3, "markeredgewidth": 0.5}
        times = np.repeat(middle, heights.shape[1])
        axes.plot(times, heights.ravel(), marker, label=f"{method} candidates", **style)
    height, error = grid["mlh"].values, grid["mlh_uncertainty"].values
    axes.fill_between(middle, height - error, height + error, color=_RED, alpha=0.3, linewidth=0)
    axes.plot(middle, height, ".", color=_RED, markersize=4, label="mixing height ± uncertainty")
    times = date_numbers(products["profile_time"].values)
    for name, colour, label in (("cbh", "black", "cloud base"), ("cbh_sor", "#ff7bff", "SOR base")):
        axes.plot(times, products[name].values, ".", color=colour, markersize=2, label=label)
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        fontsize=7,
        markerscale=2,
        facecolor="#b0b8c4",
        edgecolor="none",
        borderaxespad=0.2,
        columnspacing=0.8,
        handletextpad=0.1,
    )


def _draw_flags(axes: Axes, grid: xr.Dataset) -> None:
    flags = np.nan_to_num(grid["mlh_flags"].values).astype(int)
    ends, step = date_numbers(grid["time"].values), grid.attrs["step_days"]
    for row, (flag, colour) in enumerate(_FLAG_COLOURS.items()):
        bars = [(end - step, step) for end in ends[flags & flag != 0]]
        axes.broken_barh(bars, (row - 0.4, 0.8), color=colour, linewidth=0)
    labels = [str(flag.name).lower() for flag in _FLAG_COLOURS]
    axes.set_yticks(range(len(labels)), labels, fontsize=7)
    axes.set_ylim(len(labels) - 0.5, -0.5)


def figure(
    days: list[xr.Dataset], start: np.datetime64, stop: np.datetime64, top: float = 4000
) -> Figure:
    """Draw a quicklook of each Dataset, one above the other, up to the height `top` in m."""
    fig = new_figure(4.6 * len(days))
    for part, products in zip(fig.subfigures(len(days), squeeze=False).flat, days, strict=True):
        grid = on_grid(products, start, stop)
        axes, strip = part.subplots(2, sharex=True, height_ratios=(9, 2))
        image = draw_field(axes, grid, "attenuated_backscatter", LogNorm(*_COLOUR_LIMITS), top)
        part.colorbar(image, label="attenuated backscatter (m⁻¹ sr⁻¹)", pad=0.01)
        _draw_layers(axes, products, grid)
        _draw_sun(axes, products, start, stop)
        _draw_flags(strip, grid)
        time_axis(strip, start, stop)
    return fig
