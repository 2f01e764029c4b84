"""Scatter plots and histograms of the products against references."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ceilonet.validation.scores import Pairs, score

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#555555")
_NAMES = {"mlh": "mixing height", "cloud_base": "cloud base"}


def figure(comparisons: Sequence[Pairs]) -> Figure:
    sheet = Figure(figsize=(15, 4.8 * len(comparisons)), dpi=100, layout="constrained")
    rows = sheet.subplots(len(comparisons), 3, squeeze=False)
    for (scatter, heights, errors), pairs in zip(rows, comparisons, strict=True):
        top = 1.05 * max(np.fmax.reduce(np.hstack([pairs.truth, *pairs.values.values()])), 100)
        every = np.hstack([value - pairs.truth for value in pairs.values.values()])
        reach = max(float(np.percentile(np.nan_to_num(np.abs(every)), 97)), 50)
        levels, steps = np.linspace(0, top, 31), np.linspace(-reach, reach, 42)
        heights.hist(pairs.truth, levels, color="#cccccc", label="reference")
        for order, (method, value) in enumerate(pairs.values.items()):
            known, found = np.isfinite(value), score(value, pairs.truth)
            style = {"color": _COLOURS[order], "zorder": 9 - order}
            label = f"{method}: RMSE {found['rmse_m']} m, coverage {found['coverage']:.0%}"
            label = label if known.any() else f"{method}: no values"
            scatter.plot(pairs.truth, value, ".", markersize=4, alpha=0.6, label=label, **style)
            heights.hist(value[known], levels, histtype="step", label=method, **style)
            difference = np.clip((value - pairs.truth)[known], -reach, reach)
            errors.hist(difference, steps, histtype="step", **style)
        scatter.axline((0, 0), slope=1, color="black", linewidth=0.7)
        scatter.set(xlim=(0, top), ylim=(0, top), xlabel="reference (m)", ylabel="ceilonet (m)")
        title = f"{_NAMES[pairs.quantity]} against {pairs.reference}"
        scatter.set_title(title, loc="left", parse_math=False)
        heights.set(xlabel="height (m)", ylabel="count")
        errors.set(xlabel="method - reference (m); the end bins hold the rest")
        scatter.legend(fontsize=8)
        heights.legend(fontsize=8)
    return sheet
