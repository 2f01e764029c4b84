"""Data for one interval: its backscatter profiles, and why it has its mixing layer height."""

from typing import Any

import numpy as np
from flask import Response, abort, jsonify, render_template

from ceilonet.model.arrays import Floats
from ceilonet.model.configuration.weights import built_in
from ceilonet.model.flags import WITHHOLDING, Flag
from ceilonet.model.grid import BIN_CENTRES, BIN_EDGES
from ceilonet.model.products import Intervals, Source
from ceilonet.model.units import HOUR
from ceilonet.retrieval.mixing_height import decoder, tracker
from ceilonet.store import stations
from ceilonet.store.products import results
from ceilonet.store.queries import overviews
from ceilonet.web import context
from ceilonet.web.site import words
from ceilonet.web.site.curtain import encode

_MIN_LAYER_PROBABILITY = 0.02  # Least probability of a layer that is named as a possible top.
_MAX_LAYERS = 3  # Greatest number of possible layer tops that are named.


def _probability(station_id: int, time: np.datetime64, source: Source) -> Floats | None:
    """Return the distribution (bin,) of an interval's top, if evidence and model are at hand."""
    models = {weights.label: weights for weights in (built_in(), *context.backend().weights)}
    if source.mlh_model not in models:
        return None
    bounds = time - tracker.MEMORY - 1, time + source.settings.look_ahead
    evidence, _ = results.load_evidence(context.connection(), station_id, bounds)
    if time not in (evidence := tracker.with_signal(evidence)).time:
        return None
    weights = models[source.mlh_model]
    probability: Floats = tracker.probabilities(evidence, np.array([time]), source, weights)[0][0]
    # The mixing layer ends at opaque cloud, so the probability above its base counts at the base.
    lid = np.searchsorted(BIN_EDGES[1:-1], evidence.cloud_limit[evidence.time == time][0])
    bins = np.minimum(np.arange(len(probability)), lid)
    return np.bincount(bins, probability, len(bins)).astype(float)


def _layers(probability: Floats, interval: Intervals, source: Source) -> list[dict[str, Any]]:
    """Return the chosen top and its rivals, with their probabilities and agreeing methods."""
    found_by = {
        "wavelet": interval.mlh_wavelet_candidates[0],
        "peak": interval.mlh_peak_candidates[0],
        "aerosol top": interval.aerosol_top,
    }
    layers: list[dict[str, Any]] = []
    remaining, height = probability.copy(), float(interval.mlh[0])
    near = np.abs(BIN_CENTRES - BIN_CENTRES[:, None]) <= decoder.same_layer(BIN_CENTRES, source)
    while len(layers) < _MAX_LAYERS:
        if not (chosen := not layers and np.isfinite(height)):
            window = remaining * near[:, (remaining @ near).argmax()]
            if window.sum() < _MIN_LAYER_PROBABILITY:
                break
            height = float(window @ BIN_CENTRES / window.sum())
        reach = decoder.same_layer(np.array(height), source)
        own = np.abs(BIN_CENTRES - height) <= reach
        methods = [name for name, tops in found_by.items() if (abs(tops - height) <= reach).any()]
        share = float(remaining[own].sum())
        layers.append({"height": height, "share": share, "chosen": chosen, "methods": methods})
        remaining[own] = 0
    return layers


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
    bits, height = int(interval.mlh_flags[0]), float(interval.mlh[0])
    probability = None if bits & WITHHOLDING else _probability(station_id, ends[0], source)
    # Without a top in sight, the distribution only says what is usual, so no layer is named.
    has_layers = probability is not None and (np.isfinite(height) or bits & Flag.TOO_UNCERTAIN)
    reason, remarks = words.explain_height(bits, np.isfinite(height))
    candidates = {
        name: tops[np.isfinite(tops)].tolist()
        for name in ("wavelet", "peak")
        for tops in getattr(interval, f"mlh_{name}_candidates")
    }
    clouds = (ends[0] - source.settings.interval, ends[0]), {"cbh": "f4"}
    bases = overviews.columns(connection, station_id, "cloud", *clouds)["cbh"]
    bases = bases[np.isfinite(bases)]
    html = render_template(
        "station/interval.html",
        source=source,
        time=ends[0],
        height=None if np.isnan(height) else height,
        uncertainty=float(interval.mlh_uncertainty[0]),
        percentiles=[x.item() for x in (interval.mlh_lower, interval.mlh_upper) if np.isfinite(x)],
        bases=[float(pick(bases)) for pick in (np.min, np.max) if len(bases)],
        final=bool(products.final[0]),
        reason=reason,
        remarks=remarks,
        layers=_layers(probability, interval, source)
        if probability is not None and has_layers
        else [],
        unexplained=probability is None and not bits & WITHHOLDING,
        candidates=candidates,
        profiles=int(interval.profiles[0]),
    )
    density = np.empty(0) if probability is None else probability / np.diff(BIN_EDGES)
    return jsonify(
        html=html,
        middle=(int(ends[0].astype(int)) - source.settings.interval / 2) * 1000,
        height=None if np.isnan(height) else height,
        candidates=candidates,
        bins=BIN_CENTRES[: len(density)].tolist(),
        density=(density / density.max(initial=1e-9)).round(3).tolist(),
        attenuated=encode(interval.attenuated_backscatter[0] * 1e6),
        aerosol=encode(interval.aerosol_backscatter[0] * 1e6),
    )
