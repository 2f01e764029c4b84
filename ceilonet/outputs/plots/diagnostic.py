"""A picture of one interval's signal, wavelet transform and mixing layer height candidates.

The transform is recomputed from the stored 30 m profile, so it is slightly smoother than the
transform that the retrieval used.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ceilonet.model import flags
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.model.grid import CELL, centres
from ceilonet.model.products import PEAK_CLASSES
from ceilonet.outputs import netcdf
from ceilonet.outputs.plots.style import BLUE, GREEN, GREY, new_figure
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import first_cell
from ceilonet.retrieval.mixing_height import edges, wavelet

_PER_MM = 1e6  # Factor that converts backscatter from m-1 sr-1 to Mm-1 sr-1.
_RED = "#d62728"


def _search(interval: xr.Dataset, settings: Settings) -> edges.Search:
    """Return the wavelet method's input, with each 30 m level split into two 15 m cells."""
    names = "attenuated_backscatter", "signal_to_noise", "backscatter_flags"
    signal, snr, bits = (np.repeat(interval[name].values.astype(float), 2)[None] for name in names)
    with np.errstate(all="ignore"):
        sigma = np.nan_to_num(np.abs(signal / snr), posinf=0) * np.sqrt(2)
    cloudy, start = bits.astype(int) & Flag.CLOUD != 0, first_cell(settings)
    stop = rows.first_nan(np.where(cloudy, np.nan, signal), start)
    return edges.Search.of(signal, sigma, start, stop)


def _mark_layers(panels: Any, interval: xr.Dataset) -> None:
    signal, *_, spectrum = panels

    def mark(height: float, label: str, colour: str, line: str, side: str) -> None:
        if np.isfinite(height):
            spectrum.axhline(height, color=colour, linewidth=0.7, linestyle=line)
            text = spectrum.text(0.98, height, label, ha="right", va=side, color=colour, fontsize=8)
            text.set_transform(spectrum.get_yaxis_transform())

    for index in range(interval.sizes["candidate"]):
        candidate = interval.isel(candidate=index)
        label = f"wavelet, quality {float(candidate['mlh_wavelet_quality']):.2f}"
        mark(float(candidate["mlh_wavelet_candidates"]), label, BLUE, "-", "bottom")
        label = f"peak, {PEAK_CLASSES[int(candidate['mlh_peak_class']) - 1].replace('_', ' ')}"
        mark(float(candidate["mlh_peak_candidates"]), label, GREEN, "--", "top")
    height, error = float(interval["mlh"]), float(interval["mlh_uncertainty"])
    if np.isfinite(height):
        for axes in panels:
            axes.axhline(height, color=_RED, label="mixing height" if axes is signal else None)
        signal.axhspan(height - error, height + error, color=_RED, alpha=0.15, linewidth=0)


def figure(products: xr.Dataset, moment: np.datetime64, top: float) -> Figure:
    """Draw the interval that contains `moment`, up to the height `top` in m."""
    time = products["time"].values.astype("datetime64[s]")
    row = int(np.searchsorted(time, moment))
    if row == len(time) or time[row] - moment >= netcdf.interval_lengths(products)[row]:
        raise CeilonetError(f"no interval contains {moment}Z")
    interval, settings = products.isel(time=row), netcdf.settings_of(products)
    backscatter = interval["attenuated_backscatter"].values * _PER_MM
    if not np.isfinite(backscatter).any():
        raise CeilonetError(f"the interval that ends at {time[row]}Z has no backscatter")
    search = _search(interval, settings)
    smooth, strength, sigma = (a[0] * _PER_MM for a in wavelet.transform(search, settings))
    height = centres(len(smooth), CELL)
    shown = np.where(search.inside[0] & (height <= top), 1, np.nan)

    fig = new_figure(6, width=13)
    panels = fig.subplots(1, 4, sharey=True, width_ratios=(3, 2, 3, 3))
    signal, residual, by_scale, spectrum = panels
    signal.plot(backscatter, interval["height"], color="#999999", label="signal")
    signal.plot(smooth * shown, height, color="black", linewidth=1, label="smoothed, as searched")
    signal.axhspan(0, settings.min_height, color="#dddddd", label="insufficient overlap", zorder=0)
    maximum = float(np.fmax.reduce(smooth * shown, initial=0)) or 10
    signal.set(xlim=(-0.1 * maximum, 1.3 * maximum), xlabel="attenuated backscatter (Mm⁻¹ sr⁻¹)")
    signal.set(ylim=(0, top), ylabel="height above ground (m)")
    noise = search.noise[0] * _PER_MM / np.sqrt(2) * shown
    residual.fill_betweenx(height, -noise, noise, color=GREY)
    residual.plot((search.signal[0] * _PER_MM - smooth) * shown, height, color="black", lw=0.6)
    residual.locator_params("x", nbins=3)
    residual.set_xlabel("noise floor; grey: ±1 sigma")

    smallest, largest = settings.wavelet_min_scale, settings.wavelet_max_scale
    scales = np.arange(smallest, largest + 1, 2 * CELL)
    kernels = wavelet.kernels(settings.wavelet_orders, smallest, largest)
    transform = np.array([rows.correlate(smooth[None], kernel)[0] for kernel in kernels])
    transform = transform.reshape(-1, len(scales), len(height)).mean(axis=0) * shown
    limit = float(np.fmax.reduce(np.abs(transform).ravel(), initial=0)) or 1
    by_scale.pcolormesh(scales, height, transform.T, cmap="RdBu_r", vmin=-limit, vmax=limit)
    by_scale.set_xlabel("wavelet scale (m); red: negative gradient")
    spectrum.fill_betweenx(height, 0, settings.edge_snr * sigma * shown, color=GREY)
    spectrum.plot(strength * shown, height, color="black")
    spectrum.set(xlim=(0, 1.6 * limit), xlabel="spectrogram; grey: within the noise")
    _mark_layers(panels, interval)
    signal.legend(fontsize=8, loc="upper right")
    mlh, error = float(interval["mlh"]), float(interval["mlh_uncertainty"])
    value = f"{mlh:.0f} ± {error:.0f} m" if np.isfinite(mlh) else "none"
    names = ", ".join(flags.names(int(interval["mlh_flags"]))) or "none"
    title = f"{products.attrs['station']} {time[row]}Z: mixing height {value}; flags: {names}"
    fig.suptitle(title.strip(), fontsize=10, parse_math=False)
    return fig
