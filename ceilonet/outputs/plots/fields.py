"""Time-height pictures of particle backscatter, target classes, depolarisation and mass."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ceilonet.model.errors import CeilonetError
from ceilonet.model.grid import LEVEL
from ceilonet.model.products import Target
from ceilonet.outputs import netcdf
from ceilonet.outputs.plots import MAX_COLUMNS, TARGET_COLOURS
from ceilonet.outputs.plots.style import date_numbers, new_figure, set_title, time_axis

_ASH_LIMITS = (0.2, 2, 4)  # Thresholds of low, medium and high volcanic ash contamination, mg m-3.


def on_grid(products: xr.Dataset, start: np.datetime64, stop: np.datetime64) -> xr.Dataset:
    """Return the products on a regular time grid, with NaN in the gaps and a title attribute."""
    step = np.timedelta64(int(products.attrs["interval_s"]) or 300, "s")
    first = start - (start - np.datetime64(0, "s")) % step + step
    grid = np.arange(first, stop + step, step).astype("datetime64[ns]")
    grid = grid[:: max(math.ceil(len(grid) / MAX_COLUMNS), 1)]
    intervals = products.drop_dims("profile_time")
    # If the interval length changes within the period, a longer interval fills several columns.
    ends = intervals["time"].values
    starts = np.append(ends - netcdf.interval_lengths(products), np.datetime64("NaT", "ns"))
    row = np.searchsorted(ends, grid)
    inside = starts[row] < grid
    filled = intervals.isel(time=row[inside]).assign_coords(time=grid[inside]).reindex(time=grid)
    first_day, last_day = np.datetime_as_string([start, stop - np.timedelta64(1, "s")], "D")
    days = first_day if first_day == last_day else f"{first_day} to {last_day}"
    title = ", ".join(filter(None, [*map(products.attrs.get, ("station", "model")), days]))
    return filled.assign_attrs(step_days=step / np.timedelta64(1, "D"), title=title)


def draw_field(axes: Axes, grid: xr.Dataset, name: str, norm: Normalize, top: float) -> AxesImage:
    """Draw a variable of `on_grid` as a time-height image, with grey for missing values."""
    ends, values = date_numbers(grid["time"].values), np.clip(grid[name].values, norm.vmin, None)
    extent = ends[0] - grid.attrs["step_days"], ends[-1], 0, max(values.shape[1], 1) * LEVEL
    pixels = values.T if values.size else np.full((1, 1), np.nan)
    image = axes.imshow(pixels, norm=norm, interpolation="nearest", origin="lower", extent=extent)
    image.set_cmap("viridis")
    axes.set(aspect="auto", facecolor="#d9d9d9", ylim=(0, top), ylabel="height above ground (m)")
    set_title(axes, grid.attrs["title"])
    return image


def aerosol(products: xr.Dataset, start: np.datetime64, stop: np.datetime64, top: float) -> Figure:
    """Draw the particle backscatter above a time series of the aerosol optical depth."""
    fig, grid = new_figure(6), on_grid(products, start, stop)
    grid.attrs["title"] += f"; constant: {products.attrs['calibration']}"
    upper, lower = fig.subplots(2, sharex=True, height_ratios=(5, 2))
    image = draw_field(upper, grid, "aerosol_backscatter", LogNorm(2e-8, 1e-5), top)
    fig.colorbar(image, label="particle backscatter (m⁻¹ sr⁻¹)", pad=0.01)
    time, aod, error = (grid[name].values for name in ("time", "aod", "aod_uncertainty"))
    lower.fill_between(time, aod - error, aod + error, alpha=0.25, linewidth=0)
    lower.plot(time, aod, ".", markersize=3)
    lower.set(ylim=(0, None), ylabel=f"optical depth at {products.attrs['wavelength_nm']} nm")
    time_axis(lower, start, stop)
    return fig


def figure(
    products: xr.Dataset, kind: str, start: np.datetime64, stop: np.datetime64, top: float
) -> Figure:
    """Draw the "classes", the "depolarisation" or the "mass" against time and height."""
    name = {"classes": "target_class", "mass": "mass_concentration"}.get(kind, kind)
    if name not in products:
        raise CeilonetError(f"these products have no {name}: process their files again")
    if kind == "depolarisation" and not products[name].notnull().any():
        raise CeilonetError(f"these {products.attrs['model']} products have no depolarisation")
    fig, grid = new_figure(4.6), on_grid(products, start, stop)
    axes = fig.subplots()
    if kind == "classes":
        norm = BoundaryNorm(np.arange(len(Target) + 1) - 0.5, len(Target))
        image = draw_field(axes, grid, name, norm, top)
        image.set_cmap(ListedColormap(TARGET_COLOURS))
        names = [target.name.lower().replace("_", " ") for target in Target]
        fig.colorbar(image, pad=0.01).set_ticks(range(len(Target)), labels=names)
    elif kind == "mass":
        image = draw_field(axes, grid.assign({name: grid[name] * 1e6}), name, LogNorm(3e-3, 6), top)
        settings = netcdf.settings_of(products)
        types = dict.fromkeys((settings.type_outside_plumes, settings.aerosol_type))
        label = f"mass as {', in plumes as '.join(types).replace('_', ' ')} (mg m⁻³)"
        ticks = (0.01, 0.05, *_ASH_LIMITS)
        fig.colorbar(image, label=label, pad=0.01).set_ticks(ticks, labels=list(map(str, ticks)))
    else:
        image = draw_field(axes, grid, name, Normalize(0, 0.5), top)
        fig.colorbar(image, label="volume depolarisation ratio", pad=0.01)
    time_axis(axes, start, stop)
    return fig
