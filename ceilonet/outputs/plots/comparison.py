"""Scatter plots and histograms of the products against reference heights."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ceilonet.model.arrays import Mask
from ceilonet.outputs.plots.style import BLUE, GREEN, GREY, VERMILION, new_figure
from ceilonet.validation.scores import Pairs, score

_METHOD_COLOURS = (VERMILION, BLUE, GREEN, "#555555")
_MAX_CLASSES = 20  # Greatest number of the reference's classes that a picture shows.
_QUANTITY_NAMES = {"mlh": "mixing height", "cloud_base": "cloud base"}


def _classes(pairs: Pairs) -> dict[str, Mask]:
    names = [name for name in pairs.groups if name.startswith("class ")][:_MAX_CLASSES]
    return {name.removeprefix("class "): pairs.groups[name] for name in names}


def _draw_classes(counts: Axes, errors: Axes, pairs: Pairs) -> None:
    """Draw counts and height errors by reference class (counts as in Vande Hey et al., fig. 7)."""
    classes, reference = _classes(pairs), pairs.reference_height
    positions = np.arange(len(classes))
    counts.bar(positions, [members.sum() for members in classes.values()], color=GREY, label="all")
    for order, (method, value) in enumerate(pairs.values.items()):
        scores = [score(value[members], reference[members]) for members in classes.values()]
        count, bias, sd = np.array([(s["pairs"], s["bias_m"], s["sd_m"]) for s in scores], float).T
        x = positions + 0.2 * (order - (len(pairs.values) - 1) / 2)
        counts.bar(x, count, 0.16, color=_METHOD_COLOURS[order], label=f"with a value: {method}")
        errors.errorbar(x, bias, sd, fmt="o", color=_METHOD_COLOURS[order])
    errors.axhline(0, color="black", linewidth=0.7)
    for panel, label in ((counts, "count"), (errors, "bias ± standard deviation (m)")):
        panel.set_xticks(positions, [name[:16] for name in classes], parse_math=False)
        panel.set(xlabel="class", ylabel=label)
    counts.legend(fontsize=8)


def figure(comparisons: Sequence[Pairs]) -> Figure:
    """Draw one row of panels for each comparison with a reference."""
    columns = 5 if any(map(_classes, comparisons)) else 3
    fig = new_figure(4.8 * len(comparisons), 4.6 * columns, dpi=100)
    rows = fig.subplots(len(comparisons), columns, squeeze=False)
    for (scatter, heights, errors, *by_class), pairs in zip(rows, comparisons, strict=True):
        if _classes(pairs):
            _draw_classes(by_class[0], by_class[1], pairs)
        else:
            for panel in by_class:
                panel.set_axis_off()
        reference = pairs.reference_height
        top = 1.05 * max(np.fmax.reduce(np.hstack([reference, *pairs.values.values()])), 100)
        differences = np.hstack([value - reference for value in pairs.values.values()])
        limit = max(float(np.percentile(np.nan_to_num(np.abs(differences)), 97)), 50)
        height_bins, error_bins = np.linspace(0, top, 31), np.linspace(-limit, limit, 42)
        heights.hist(reference, height_bins, color=GREY, label="reference")
        for order, (method, value) in enumerate(pairs.values.items()):
            valid, scores = np.isfinite(value), score(value, reference)
            style = {"color": _METHOD_COLOURS[order], "zorder": 9 - order}
            label = f"{method}: RMSE {scores['rmse_m']} m, coverage {scores['coverage']:.0%}"
            label = label if valid.any() else f"{method}: no values"
            scatter.plot(reference, value, ".", markersize=4, alpha=0.6, label=label, **style)
            heights.hist(value[valid], height_bins, histtype="step", label=method, **style)
            difference = np.clip((value - reference)[valid], -limit, limit)
            errors.hist(difference, error_bins, histtype="step", **style)
        scatter.axline((0, 0), slope=1, color="black", linewidth=0.7)
        scatter.set(xlim=(0, top), ylim=(0, top), xlabel="reference (m)", ylabel="ceilonet (m)")
        title = f"{_QUANTITY_NAMES[pairs.quantity]} against {pairs.reference}"
        scatter.set_title(title, loc="left", parse_math=False)
        heights.set(xlabel="height (m)", ylabel="count")
        errors.set(xlabel="method - reference (m); outliers are in the end bins")
        scatter.legend(fontsize=8)
        heights.legend(fontsize=8)
    return fig
