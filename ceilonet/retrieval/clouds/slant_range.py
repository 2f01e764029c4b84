"""Optical depth in cloud by Klett's backward solution, and the heights that follow from it.

Source: Goersdorf et al., "Efforts to develop a quantitative definition of cloud base height for
aviation", eq. 3 and 4. The thresholds are hand-set.
"""

from dataclasses import dataclass

import numpy as np

from ceilonet.model.arrays import Floats, Ints, Mask
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.instrument.instruments import multiple_scattering
from ceilonet.model.products import Source
from ceilonet.retrieval import rows
from ceilonet.retrieval.prepare import noise

_DEPTH_UNCERTAINTY = 0.1  # Relative uncertainty of optical depth, mostly by multiple scattering.
_TAIL_UNCERTAINTY = 2.0  # Factor by which the extrapolated tail of an opaque cloud is uncertain.
_TRUSTED = 1.8  # Optical depth up to which extinction is trusted, and from which it is extended.
_BELOW_BASE = 60.0  # Distance below the cloud base at which the inversion begins, m.
_TAIL_SNR = 2.0  # SNR at which a cloud's echo ends.
_TAIL_SHARE = 1e-3  # Fraction of the peak at which the echo ends, because receivers ring.
_DECAY_FROM = (3.0, 12.0)  # Multiples of a tail's last value between which its decay is measured.
_SLOWEST = 0.75  # Greatest fraction of a tail's signal that remains after 30 m.
_LONGEST_TAIL = 600.0  # Greatest length of a tail, m.
_ABOVE = (150.0, 1150.0)  # Distances above a cloud between which the air's return is measured, m.
_SPENT = 0.3  # Fraction of the molecular backscatter below which the beam is fully attenuated.
_SURELY_OPAQUE = 0.9  # Fraction of an opaque cloud's integral from which any cloud is opaque.
_BODY = 0.25  # Fraction of a cloud's peak backscatter at which the main part of its echo ends.
_TAIL = 0.02  # Fraction of a cloud's peak backscatter at which the weak tail of its echo ends.
_ECHO_DEPTH = 300.0  # Distance from the peak within which the body and the tail are sought, m.
_ABRUPT = 0.22  # Ratio of the tail's length to the body's below which an echo ends abruptly.


@dataclass(frozen=True)
class Visibility:
    """The inversion's results. A height is above ground, or NaN if its depth is not reached."""

    sor_base: Floats
    sor_uncertainty: Floats
    mor_base: Floats
    vertical: Floats
    depth_reached: Floats
    opaque: Mask


def sor_depth(height: Floats, optical_range: float, limit: float = 3.0) -> Floats:
    """Return the vertical optical depth at which the slant optical range is `optical_range`.

    This is eq. 4 solved for the optical depth: tau = 3 h / sqrt(h^2 + SOR^2).
    """
    return np.asarray(limit * height / np.sqrt(height * height + optical_range**2))


def klett_depth(integral: Floats, total: Floats, remaining: Floats) -> Floats:
    """Return the optical depth along the beam, from the running and total integral of the signal.

    Klett's backward solution for a constant lidar ratio integrates to
    exp(-2 tau(r)) = T + (1 - T) (1 - I(r) / I(r_m)), with T the two-way transmittance `remaining`
    at the far end r_m. The calibration constant cancels.
    """
    share = np.clip(integral / total[:, None], 0, 1)
    return -0.5 * np.log(1 - (1 - remaining[:, None]) * share)


def calibrated_boundary(share: Floats) -> Floats:
    """Return the far end's transmittance for which Klett's solution meets the calibrated signal.

    Ferguson and Stephens find it by iteration, and Mulders in closed form: 1 - 2 S int beta_att,
    with that product as `share`. It is a small difference of large terms in thick cloud, where the
    echo's own decay serves instead.
    """
    return 1 - share


def _far_end(beta: Floats, sigma: Floats, echo: Mask, gate: float) -> Ints:
    """Return the first gate after the tail of the highest cloud echo."""
    window = rows.last_true(echo)[:, None] + 1 + np.arange(round(_LONGEST_TAIL / gate))
    tail = rows.take(beta, window)
    faint = np.maximum(
        _TAIL_SNR * rows.take(sigma, window), _TAIL_SHARE * beta.max(axis=1)[:, None]
    )
    # A tail ends where the signal stops falling, so that aerosol above a thin cloud is left out.
    ended = (tail < faint) | ((tail >= rows.take(beta, window - 2)) & (window >= 2))
    return np.asarray(np.minimum(window[:, 0] + rows.first_true(ended), beta.shape[1]))


def cut_off(beta: Floats, peak: Ints, gate: float) -> Mask:
    """Return whether the echo around each peak ends abruptly, as at the top of a thin cloud.

    In an opaque cloud the echo decays gradually, so its tail is at least a third of its body.
    """
    half = round(_ECHO_DEPTH / gate)
    echo = rows.take(beta, peak[:, None] + np.arange(-half, half + 1))
    echo = echo / np.maximum(echo[:, half, None], 1e-20)
    rise = rows.last_true(echo[:, :half] < 2 * _BODY) + 1
    body, tail = (half + rows.first_true(echo[:, half:] < share) for share in (_BODY, _TAIL))
    return np.asarray((tail < echo.shape[1]) & (tail - body + 0.5 < _ABRUPT * (body - rise)))


def _opaque(
    share: Floats,
    beta: Floats,
    sigma: Floats,
    end: Ints,
    molecular: Floats,
    doubtful: Mask,
    gate: float,
    settings: Settings,
) -> Mask:
    """Return which clouds are opaque, by their integral and by the return from above them.

    Each test fails alone: the constant can be wrong or the detector saturated, and a weak
    instrument sees nothing above any cloud. A `doubtful` echo ends abruptly or is as faint as ice.
    `beta` and `share` are calibrated by the constant in force, unless `scale.check` refutes it.
    """
    window = end[:, None] + np.arange(round(_ABOVE[0] / gate), round(_ABOVE[1] / gate) + 1)
    expected = molecular[np.minimum(window, len(molecular) - 1)].mean(axis=1)
    seen = rows.take(beta, window).mean(axis=1) / expected
    error = rows.take(sigma, window).mean(axis=1) / expected
    error *= noise.averaging_factor(gate, _ABOVE[1] - _ABOVE[0], settings.noise_correlation)
    inside = window[:, -1] < beta.shape[1]
    spent = inside & (seen + 2 * error < _SPENT) & (2 * error < _SPENT)
    alive = inside & (seen - 3 * error > _SPENT)
    likely = (share >= settings.opaque_share) & ~alive & ~doubtful
    opaque: Mask = spent | (share >= _SURELY_OPAQUE) | likely
    return opaque


def _tail(beta: Floats, end: Ints, gate: float) -> Floats:
    """Return the signal's integral beyond `end`, extrapolated from its decay up to there."""
    back = rows.take(beta, end[:, None] - 1 - np.arange(round(_ECHO_DEPTH / gate) + 3)).astype(
        float
    )
    # The last gates are mostly noise, so the decay is taken from two points well above it.
    final = np.maximum(back[:, :2].mean(axis=1), 1e-12)
    near, far = (rows.first_true(back > factor * final[:, None]) for factor in _DECAY_FROM)
    far = np.where(far < back.shape[1], np.maximum(far, near + 1), back.argmax(axis=1))
    near = np.where(near < far, near, 0)
    low, high = (np.maximum(rows.take(back, index), 1e-12) for index in (near, far))
    ratio = np.minimum((low / high) ** (1 / np.maximum(far - near, 1)), _SLOWEST ** (gate / 30))
    steady = np.minimum(low * ratio**near, 2 * final) * ratio / (1 - ratio)
    # A real cloud thickens upwards, so that its echo often ends more steeply than that.
    lag, last = max(round(30 / gate), 1), np.maximum(back[:, 0], 1e-12)
    ratio = np.clip(last / np.maximum(back[:, lag], 1e-12), 1e-3, _SLOWEST) ** (1 / lag)
    return np.asarray(np.minimum(steady, last * ratio / (1 - ratio)) * gate)


@dataclass(frozen=True)
class _Path:
    """The edges of each profile's gates from just below its base to its far end."""

    height: Floats  # Height of each edge above ground, m.
    running: Floats  # Integral of the signal up to each edge.
    total: Floats  # Integral of the signal up to the far end.
    inside: Mask  # Whether an edge lies before the far end.
    in_cloud: Mask  # Whether an edge lies between the cloud base and the far end.
    base: Floats  # Height of the cloud base, m.
    vertical_share: Floats  # Vertical optical depth divided by the measured one.
    top: Floats  # Height of the far end, m.
    remaining: Floats  # Two-way transmittance at the far end.
    opaque: Mask  # Whether the cloud fully attenuates the beam.

    def __getitem__(self, chosen: Mask) -> "_Path":
        return self if chosen.all() else _Path(*(field[chosen] for field in vars(self).values()))

    def depth(self, remaining: Floats) -> Floats:
        return klett_depth(self.running, self.total, remaining) * self.vertical_share[:, None]

    def height_at(self, depth: Floats, needed: Floats | float) -> Floats:
        return np.maximum(_reached(self.height, depth - needed, self.in_cloud), self.base)


def _reached(height: Floats, excess: Floats, allowed: Mask) -> Floats:
    index = rows.first_true(allowed & (excess >= 0))
    return np.where(index < excess.shape[1], rows.zero_crossing(height, excess, index), np.nan)


def _sor_base(
    path: _Path, depth: Floats, thinner: Floats, settings: Settings
) -> tuple[Floats, Floats]:
    """Return the base, and how far it would move with the far end's transmittance `thinner`."""
    needed = sor_depth(path.height, settings.slant_optical_range, settings.visibility_depth)
    base = path.height_at(depth, needed)
    other = path.height_at(path.depth(thinner.clip(max=1)) * (1 - _DEPTH_UNCERTAINTY), needed)
    # If the cloud may be too thin to have a base, the uncertainty is the depth of the cloud.
    shift = np.where(np.isnan(other), path.top - path.base, other - base)
    # In opaque cloud, any lacking optical depth is made up at the cloud's mean extinction.
    wanted = sor_depth(np.maximum(base, 1), settings.slant_optical_range, settings.visibility_depth)
    lacking = _DEPTH_UNCERTAINTY * wanted + 0.5 * np.log1p(
        path.remaining * np.exp(2 * np.minimum(wanted, 10))
    )
    made_up = (base - path.base) * lacking / wanted
    return base, np.where(path.opaque & np.isnan(other), made_up, shift)


def _mor_base(path: _Path, depth: Floats, gate: Floats, settings: Settings) -> Floats:
    """Return the base by eq. 3. `gate` is each profile's vertical gate length."""
    extinction = np.diff(depth, axis=1) / gate[:, None]
    dense = extinction - settings.visibility_depth / settings.optical_range
    # Near the far end, the extinction depends on the boundary value alone.
    sound = path.inside[:, 1:] & (depth[:, :-1] < _TRUSTED)
    return _reached((path.height[:, 1:] + path.height[:, :-1]) / 2, dense, sound)


def invert(
    beta: Floats,
    sigma: Floats,
    echo: Mask,
    base: Floats,
    edges: Floats,
    upright: Floats,
    molecular: Floats,
    source: Source,
) -> Visibility:
    """Invert cloudy profiles. `base` and the gates' `edges` are ranges; `upright` is cos(tilt)."""
    settings, gate = source.settings, source.setup.gate_length
    start = np.searchsorted(edges, base)
    end = np.maximum(_far_end(beta, sigma, echo, gate), np.minimum(start + 1, beta.shape[1]))
    count, low = int(end.max()), max(int(start.min()) - 1, 0)
    integral = np.zeros((len(beta), count + 1))
    np.multiply(beta[:, :count], np.diff(edges[: count + 1]), out=integral[:, 1:])
    np.cumsum(integral, axis=1, out=integral)
    total = np.maximum(rows.take(integral, end), 1e-12)
    share = 2 * settings.cloud_lidar_ratio * total
    cloud = rows.range_mask(start - 1 - low, end - low, count - low)
    peak = low + np.where(cloud, beta[:, low:count], -np.inf).argmax(axis=1)
    doubtful = cut_off(beta, peak, gate) | (rows.take(beta, peak) < settings.cloud_threshold)
    opaque = _opaque(share, beta, sigma, end, molecular, doubtful, gate, settings)
    tail = _tail(beta, end, gate)
    remaining = np.where(opaque, tail / (total + tail), calibrated_boundary(share))
    remaining = remaining.clip(_TAIL_SHARE**2, 1)
    thinner = np.where(
        opaque, _TAIL_UNCERTAINTY * remaining, remaining + share * source.constant_uncertainty
    )

    eta = multiple_scattering(source.setup.model, base) if settings.multiple_scattering else 1.0
    first = np.maximum(start - round(_BELOW_BASE / gate) - 1, 0)
    window = first[:, None] + np.arange(int((end - first).max()) + 1)
    path = _Path(
        height=edges.take(window, mode="clip") * upright[:, None],
        running=rows.take(integral, window),
        total=total,
        inside=rows.range_mask(0, end - first + 1, window.shape[1]),
        in_cloud=rows.range_mask(start - first, end - first + 1, window.shape[1]),
        base=base * upright,
        vertical_share=upright / eta,
        top=edges[end] * upright,
        remaining=remaining,
        opaque=opaque,
    )
    depth, deepest = path.depth(remaining), -0.5 * np.log(remaining) * path.vertical_share
    sor_base, shift = np.full((2, len(beta)), np.nan)
    thick = deepest >= sor_depth(path.base, settings.slant_optical_range, settings.visibility_depth)
    sor_base[thick], shift[thick] = _sor_base(path[thick], depth[thick], thinner[thick], settings)
    vertical = path.height_at(depth, settings.visibility_depth)
    # Where noise ends the echo a little early, the optical depth is extrapolated linearly.
    further = base + (edges[end] - base) * settings.visibility_depth / np.maximum(deepest, 1)
    carried = np.isnan(vertical) & opaque & (deepest > _TRUSTED)
    return Visibility(
        sor_base=sor_base,
        sor_uncertainty=np.where(np.isnan(sor_base), np.nan, np.hypot(shift, gate / 3)),
        mor_base=_mor_base(path, depth, gate * upright, settings),
        vertical=np.where(carried, further * upright, vertical),
        depth_reached=deepest,
        opaque=opaque,
    )
