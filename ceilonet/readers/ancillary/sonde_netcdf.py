"""Reader of soundings in NetCDF, such as ARM's, by the standard or usual names of the variables."""

import numpy as np

from ceilonet.model.arrays import Array, Times
from ceilonet.readers.ancillary import quantities
from ceilonet.readers.ancillary.quantities import Ascents, Column
from ceilonet.readers.netcdf.dataset import File
from ceilonet.text.spreadsheet import key


def _variables(file: File) -> dict[str, str]:
    """Return the variable for each quantity. Larger variables go first, and then standard names."""
    found: dict[str, str] = {}
    for name in sorted(
        file.names,
        key=lambda n: (-np.prod(file.shape(n) or ()), not file.text("standard_name", n)),
    ):
        standard, unit = file.text("standard_name", name), file.text("units", name)
        if quantity := quantities.named(standard) or quantities.named(key(name), unit):
            found.setdefault(quantity, name)
    return found


def _on_grid(file: File, name: str, values: Array, grid: str) -> Array | None:
    """Return a variable's values for each element of the variable `grid`, if they can be spread."""
    own, wanted = file.dimensions(name)[: values.ndim], file.dimensions(grid)
    if values.size == 1:
        return np.broadcast_to(values.ravel()[0], file.shape(grid) or ())
    if not set(own) <= set(wanted):
        return None
    ordered = values.transpose([own.index(axis) for axis in wanted if axis in own])
    absent = [number for number, axis in enumerate(wanted) if axis not in own]
    return np.broadcast_to(np.expand_dims(ordered, absent), file.shape(grid) or ())


def _columns(file: File, variables: dict[str, str]) -> dict[str, Column]:
    """Return the variables that share the temperature's dimensions, as flat columns."""
    found = {}
    for quantity, name in variables.items():
        values = _on_grid(file, name, file.values(name), variables["temperature"])
        unit = file.text("units", name)
        # A single height is that of the launch site, and not of the levels.
        if values is not None and (quantity != "height" or np.prod(file.shape(name) or ()) > 1):
            label = f"{name} {file.text('long_name', name)} {unit}".strip()
            found[quantity] = Column(label, unit, values.ravel())
    return found


def _times(file: File, grid: str, name: str) -> Times:
    """Return the time of each level, or of its launch."""
    for clock in ("launch_time", file.clock, "base_time"):
        # A unit of one word, such as 's', is that of the time since the launch.
        if clock not in file or (clock == "time" and len(file.text("units", clock).split()) == 1):
            continue
        if (time := _on_grid(file, clock, file.times(clock), grid)) is not None:
            return time.ravel()
    return np.full(int(np.prod(file.shape(grid) or ())), quantities.time_in_name(name))


def decode(file: File, name: str) -> Ascents | None:
    """Return a file's soundings, or None if it holds something else."""
    variables = _variables(file)
    if "temperature" not in variables or not quantities.is_profile(
        own := _columns(file, variables)
    ):
        return None
    grid = variables["temperature"]
    # In a file of several soundings, the levels lie along the axis on which the pressure varies.
    pressure = np.ma.masked_invalid(own["pressure"].values.reshape(file.shape(grid) or ()))
    axis = int(np.argmax([pressure.std(axis).mean() for axis in range(pressure.ndim)]))
    rows = np.moveaxis(np.arange(pressure.size).reshape(pressure.shape), axis, -1)
    return quantities.ascents(own, _times(file, grid, name), rows.reshape(-1, rows.shape[-1]))
