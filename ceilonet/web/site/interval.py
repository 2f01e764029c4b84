"""Data for one interval: its backscatter profiles, and the evidence for its mixing layer height."""

from typing import Any

import numpy as np
from flask import Response, abort, jsonify, render_template

from ceilonet.model.arrays import Floats
from ceilonet.model.flags import WITHHOLDING
from ceilonet.model.products import Intervals
from ceilonet.model.units import HOUR
from ceilonet.retrieval.mixing_height import reasons
from ceilonet.store import overviews, results, stations
from ceilonet.web import context
from ceilonet.web.site import words
from ceilonet.web.site.curtain import encode

_MERGE_DISTANCE = 90.0  # Layer tops that are closer than this distance are shown as one, m.
_MIN_SCORE = 0.05  # Smallest contribution to a layer top's log-likelihood that is shown.


def _layer_tops(interval: Intervals) -> list[tuple[float, list[str]]]:
    """Return each layer top, in m, with the methods that found it. The chosen top comes first."""
    tops: list[tuple[float, list[str]]] = []
    for name, heights in (
        ("chosen", interval.mlh),
        ("wavelet", interval.mlh_wavelet_candidates[0]),
        ("peak", interval.mlh_peak_candidates[0]),
        ("aerosol top", interval.aerosol_top),
    ):
        for height in heights[np.isfinite(heights)].tolist():
            near = [names for other, names in tops if abs(other - height) < _MERGE_DISTANCE]
            if near:
                near[0].append(name)
            else:
                tops.append((height, [name]))
    return tops


def _scores(station_id: int, time: np.datetime64, heights: Floats) -> dict[str, list[float]]:
    evidence, sources = results.load_evidence(context.connection(), station_id, (time - 1, time))
    if not len(evidence) or not len(heights) or evidence.flags[0] & WITHHOLDING:
        return {}
    scores = reasons.scores(evidence, sources[0], heights).items()
    return {group: score.tolist() for group, score in scores if np.abs(score).max() >= _MIN_SCORE}


def data() -> Response:
    connection, at = context.connection(), context.time_parameter("at") or abort(400, "Give 'at'.")
    station_id = stations.find(connection, context.station())
    ends = overviews.columns(connection, station_id, "summary", (at - 1, at + HOUR), {})["time"]
    if not len(ends):
        abort(404, f"There are no results at {at}Z.")
    products = results.load(connection, station_id, (ends[0] - 1, ends[0]))
    interval, source = products.intervals, products.sources[products.intervals.source[0]]
    if ends[0] - at >= source.settings.interval:
        abort(404, f"There are no results at {at}Z.")
    tops = _layer_tops(interval)
    heights = [height for height, _ in tops]
    scores = _scores(station_id, ends[0], np.array(heights))
    facts: dict[str, Any] = {
        "time": ends[0],
        "height": None if np.isnan(interval.mlh[0]) else float(interval.mlh[0]),
        "uncertainty": float(interval.mlh_uncertainty[0]),
        "final": bool(products.final[0]),
        "flags": words.describe(int(interval.mlh_flags[0])),
        "profiles": int(interval.profiles[0]),
        "totals": np.sum(list(scores.values()), axis=0).tolist() if scores else [],
    }
    html = render_template("interval.html", source=source, tops=tops, scores=scores, **facts)
    return jsonify(
        html=html,
        height=facts["height"],
        rivals=heights,
        attenuated=encode(interval.attenuated_backscatter[0] * 1e6),
        aerosol=encode(interval.aerosol_backscatter[0] * 1e6),
    )
