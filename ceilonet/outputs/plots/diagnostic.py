"""Why this height? One interval's signal, wavelet transform and candidates.

It is worked out again from the stored 30 m profile, and so is a little smoother than the chain's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ceilonet.model import flags
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.model.grid import CELL, centres
from ceilonet.model.products import PEAK_CLASSES
from ceilonet.model.settings import Settings
from ceilonet.outputs import netcdf
from ceilonet.retrieval import rows
from ceilonet.retrieval.averaging import first_cell
from ceilonet.retrieval.mixing_height import edges, wavelet

if TYPE_CHECKING:
    import xarray as xr

_MICRO = 1e6


def _search(one: "xr.Dataset", settings: Settings) -> edges.Search:
    def cells(name: str) -> Any:
        return np.repeat(one[name].values.astype(float), 2)[None]

    signal, start = cells("attenuated_backscatter"), first_cell(settings)
    with np.errstate(all="ignore"):
        sigma = np.nan_to_num(np.abs(signal / cells("signal_to_noise")), posinf=0) * np.sqrt(2)
    masked = cells("backscatter_flags").astype(int) & Flag.CLOUD != 0
    stop = rows.first_gap(np.where(masked, np.nan, signal), start)
    return edges.Search.of(signal, sigma, start, stop)


def _mark_layers(panels: Any, one: "xr.Dataset") -> None:
    signal, *_, spectrum = panels
    place = {"transform": spectrum.get_yaxis_transform(), "fontsize": 8, "va": "bottom"}
    for height, quality in zip(
        one["mlh_wavelet_candidates"].values, one["mlh_wavelet_quality"].values, strict=True
    ):
        if np.isfinite(height):
            spectrum.axhline(height, color="#0072b2", linewidth=0.7)
            spectrum.text(
                0.98,
                height,
                f"wavelet, quality {quality:.2f}",
                ha="right",
                color="#0072b2",
                **place,
            )
    for height, kind in zip(
        one["mlh_peak_candidates"].values, one["mlh_peak_class"].values, strict=True
    ):
        if np.isfinite(height):
            spectrum.axhline(height, color="#009e73", linewidth=0.7, linestyle="--")
            label = f"peak, {PEAK_CLASSES[kind - 1].replace('_', ' ')}"
            spectrum.text(0.98, height, label, ha="right", color="#009e73", **place | {"va": "top"})
    height, spread = float(one["mlh"]), float(one["mlh_uncertainty"])
    if np.isfinite(height):
        for axes in panels:
            axes.axhline(height, color="#d62728", label="mixing height" if axes is signal else None)
        signal.axhspan(height - spread, height + spread, color="#d62728", alpha=0.15, linewidth=0)


def figure(products: "xr.Dataset", moment: np.datetime64, top: float) -> Figure:
    time = products["time"].values.astype("datetime64[s]")
    row = int(np.searchsorted(time, moment))
    if row == len(time) or time[row] - moment >= netcdf.interval_lengths(products)[row]:
        raise CeilonetError(f"there is no interval that holds {moment}Z")
    one = products.isel(time=row)
    if not np.isfinite(one["attenuated_backscatter"].values).any():
        raise CeilonetError(f"the interval that ends at {time[row]}Z has no backscatter")
    settings = netcdf.settings_of(products)
    search = _search(one, settings)
    smooth, strength, sigma = (a[0] * _MICRO for a in wavelet.transform(search, settings))
    height = centres(len(smooth), CELL)
    shown = np.where(search.inside[0] & (height <= top), 1, np.nan)

    sheet = Figure(figsize=(13, 6), dpi=110, layout="constrained")
    signal, floor, scales, spectrum = panels = sheet.subplots(
        1, 4, sharey=True, width_ratios=(3, 2, 3, 3)
    )
    signal.plot(
        one["attenuated_backscatter"] * _MICRO, one["height"], color="#999999", label="signal"
    )
    signal.plot(smooth * shown, height, color="black", linewidth=1, label="searched, smoothed")
    signal.axhspan(0, settings.min_height, color="#dddddd", label="below the overlap", zorder=0)
    widest = float(np.fmax.reduce(smooth * shown, initial=0)) or 10
    signal.set(xlim=(-0.1 * widest, 1.3 * widest), ylim=(0, top), ylabel="height above ground (m)")
    signal.set_xlabel("attenuated backscatter (Mm⁻¹ sr⁻¹)")
    noise = search.noise[0] * _MICRO / np.sqrt(2) * shown
    floor.fill_betweenx(height, -noise, noise, color="#cccccc")
    floor.plot((search.signal[0] * _MICRO - smooth) * shown, height, color="black", linewidth=0.6)
    floor.locator_params("x", nbins=3)
    floor.set_xlabel("noise floor, and noise")

    sizes = np.arange(settings.wavelet_min_scale, settings.wavelet_max_scale + 1, 2 * CELL)
    bank = wavelet.kernels(
        settings.wavelet_orders, settings.wavelet_min_scale, settings.wavelet_max_scale
    )
    transform = np.array([rows.correlate(smooth[None], kernel)[0] for kernel in bank])
    transform = transform.reshape(-1, len(sizes), len(height)).mean(axis=0) * shown
    limit = float(np.fmax.reduce(np.abs(transform).ravel(), initial=0)) or 1
    scales.pcolormesh(sizes, height, transform.T, cmap="RdBu_r", vmin=-limit, vmax=limit)
    scales.set_xlabel("wavelet scale (m); red: the signal falls")
    spectrum.fill_betweenx(height, 0, settings.edge_snr * sigma * shown, color="#cccccc")
    spectrum.plot(strength * shown, height, color="black")
    spectrum.set(xlim=(0, 1.6 * limit), xlabel="spectrogram; grey: within the noise")
    _mark_layers(panels, one)
    signal.legend(fontsize=8, loc="upper right")
    value = (
        f"{float(one['mlh']):.0f} ± {float(one['mlh_uncertainty']):.0f} m"
        if np.isfinite(one["mlh"])
        else "none"
    )
    named = ", ".join(flags.names(int(one["mlh_flags"]))) or "none"
    title = f"{products.attrs['station']} {time[row]}Z: mixing height {value}; flags: {named}"
    sheet.suptitle(title.strip(), fontsize=10, parse_math=False)
    return sheet
