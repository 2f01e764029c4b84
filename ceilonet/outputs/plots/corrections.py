"""The picture of the overlap and background corrections that were derived for an instrument."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ceilonet.model.arrays import Floats
from ceilonet.model.corrections import KINDS, Correction
from ceilonet.outputs.plots.style import BLUE, GREY, new_figure, set_title

_MAX_VERSIONS = 60  # Greatest number of versions of a correction that a picture shows.
_LABELS = {"overlap": "true overlap / manufacturer's", "background": "background (Mm⁻¹ sr⁻¹)"}


def _draw(axes: Axes, versions: Sequence[tuple[Correction, float]]) -> None:
    newest, constant = versions[-1]
    is_overlap, curves, typical = newest.kind == "overlap", newest.curves, newest.typical_node

    def scaled(values: Floats, constant: float = constant) -> Floats:
        return np.asarray(np.exp(values) if is_overlap else values / constant * 1e6)

    for earlier, earlier_constant in versions[-_MAX_VERSIONS:-1]:
        values = scaled(earlier.curves.values[earlier.typical_node], earlier_constant)
        axes.plot(values, earlier.curves.ranges, color=GREY, lw=0.7)
    values, error = curves.values[typical], curves.errors[typical]
    low, high = scaled(values - error), scaled(values + error)
    axes.fill_betweenx(curves.ranges, low, high, color=BLUE, alpha=0.15, linewidth=0)
    # Thin lines show the overlap at other temperatures, or the background at other times of day.
    nodes = range(1, len(curves.nodes) - 1, 4)
    if is_overlap:
        nodes = range(max(typical - 2, 0), min(typical + 3, len(curves.nodes)), 2)
    for order, node in enumerate(nodes if newest.applied and len(nodes) > 1 else ()):
        value = curves.nodes[node]
        label = f"{value:.0f} K" if is_overlap else f"{np.datetime64(int(value), 's')}"[11:16]
        colour = colormaps["plasma"](0.85 * order / (len(nodes) - 1))
        axes.plot(scaled(curves.values[node]), curves.ranges, color=colour, lw=1, label=label)
    axes.plot(scaled(values), curves.ranges, color=BLUE, lw=2, label="typical ± uncertainty")
    axes.legend(fontsize=8)
    state = "" if newest.applied else ": not applied"
    set_title(axes, f"{newest.instrument}, day ending {newest.measured}Z{state}")


def figure(name: str, versions: Sequence[tuple[Correction, float]]) -> Figure:
    """Draw corrections, given in order of measurement and each with its nominal constant."""
    fig = new_figure(5)
    for axes, kind in zip(fig.subplots(1, len(KINDS)), KINDS, strict=True):
        if of_kind := [version for version in versions if version[0].kind == kind]:
            _draw(axes, of_kind)
        else:
            axes.text(0.5, 0.5, f"no {kind} has been learnt", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
        axes.set(xlabel=_LABELS[kind], ylabel="range (m)", ylim=(0, None))
    fig.suptitle(name, x=0.01, ha="left", fontsize=10, parse_math=False)
    return fig
