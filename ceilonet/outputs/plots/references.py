"""Pictures of the reference instruments' measurements, with the heights derived from them."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ceilonet.outputs.plots.style import BLUE, GREEN, VERMILION, new_figure
from ceilonet.validation.photographs import Framing
from ceilonet.validation.references import ReferenceSet

_DOPPLER_MARKERS = {"aerosol_top": ("^", "#e69f00"), "vertical_variance": ("o", GREEN)}
_MIN_TOP = 2500  # Minimum top of the height axis in a Doppler lidar's picture, m.
_MAX_COLUMN = 45  # Longest time that one Doppler lidar profile fills in the picture, s.
_MAX_PROFILES = 20  # Greatest number of photographs whose optical depth profiles are drawn.


def _draw_stares(fig: SubFigure, gathered: ReferenceSet) -> None:
    panels, half_hours = fig.subplots(3, 1, sharex=True, sharey=True), gathered.half_hours
    styles = (
        ("signal-to-noise ratio", "cividis", LogNorm(1, 300)),
        ("vertical velocity (m/s)", "RdBu_r", Normalize(-2, 2)),
        ("velocity variance (m²/s²)", "viridis", LogNorm(0.01, 3)),
    )
    for stare in half_hours:
        half_gate = (stare.height[1] - stare.height[0]) / 2
        edges = np.append(stare.height - half_gate, stare.height[-1] + half_gate)
        # A blank column follows each profile, so that gaps in time stay visible in the picture.
        ends = np.minimum(stare.seconds + _MAX_COLUMN, np.append(stare.seconds[1:], np.inf))
        time = np.column_stack([stare.seconds, ends]).ravel().astype("M8[s]")
        velocity = np.where(stare.snr > 2, stare.velocity, np.nan)
        variance = np.broadcast_to(stare.variance.clip(0.01), stare.snr.shape)
        fields = stare.snr.clip(1), velocity, variance
        for panel, values, (_, colours, norm) in zip(panels, fields, styles, strict=True):
            columns = np.repeat(values, 2, axis=0)[:-1]
            columns[1::2] = np.nan
            panel.pcolormesh(time, edges, columns.T, cmap=colours, norm=norm)
    references = [ref for ref in gathered.references if ref.name in _DOPPLER_MARKERS]
    for panel, (label, *_) in zip(panels, styles, strict=True):
        fig.colorbar(panel.collections[0], ax=panel, label=label)
        for ref in references:
            marker, colour = _DOPPLER_MARKERS[ref.name]
            panel.plot(ref.time, ref.height, marker, color=colour, mec="k", label=ref.name)
        panel.set(ylabel="height (m)", facecolor="#dddddd")
    top = max([_MIN_TOP, *(1.3 * np.fmax.reduce(ref.height, initial=0) for ref in references)])
    period = np.array([half_hours[0].seconds[0], half_hours[-1].seconds[-1] + _MAX_COLUMN])
    title = f"Doppler lidar, {half_hours[0].time.astype('M8[D]')} (UTC)"
    panels[0].set(xlim=period.astype("M8[s]"), ylim=(0, top), title=title)
    panels[0].legend(fontsize=8, loc="upper right")


def _draw_photograph(fig: SubFigure, framing: Framing, gathered: ReferenceSet) -> None:
    picture, profiles = fig.subplots(1, 2, width_ratios=(2, 1))
    picture.imshow(framing.pixels)
    for segment in framing.mast.segments:
        left, top, right, bottom = np.add(segment.box, 2 * framing.shift) - 0.5
        colour = VERMILION if segment.colour == "red" else BLUE
        picture.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, ec=colour))
        label = f"  {segment.colour}, {segment.bottom_m:g}-{segment.top_m:g} m"
        picture.text(right, (top + bottom) / 2, label, color=colour, fontsize=7, va="center")
    shift = "shifted by {} and {} pixels".format(*framing.shift)
    picture.set_title(f"{framing.path.name}: {shift}", parse_math=False)
    for ref in gathered.references:
        for sighting, base in zip(ref.mast_profiles[:_MAX_PROFILES], ref.height, strict=False):
            (line,) = profiles.plot(sighting.optical_depth, sighting.height, ".-", linewidth=1)
            depth_at_base = np.interp(base, sighting.height, sighting.optical_depth)
            profiles.plot(depth_at_base, base, "o", color=line.get_color(), mec="k")
    profiles.set(xlabel="optical depth; circles mark the SOR base", ylabel="height (m)")


def figure(gathered: ReferenceSet) -> Figure:
    """Return a figure of Doppler lidar stares, a mast photograph and other reference heights."""
    others = [
        r for r in gathered.references if r.name not in _DOPPLER_MARKERS and not r.mast_profiles
    ]
    count = max(bool(gathered.half_hours) + bool(gathered.framing) + bool(others), 1)
    fig = new_figure(8 * count, dpi=100)
    parts = iter(fig.subfigures(count, 1, squeeze=False).ravel())
    if gathered.half_hours:
        _draw_stares(next(parts), gathered)
    if gathered.framing:
        _draw_photograph(next(parts), gathered.framing, gathered)
    if others:
        panel = next(parts).subplots()
        for ref in others:
            panel.plot(ref.time, ref.height, "o", label=ref.name.replace("$", r"\$"))
        panel.set(ylabel="height (m)", ylim=(0, None))
        panel.legend()
    return fig
