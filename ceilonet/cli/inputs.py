"""Reading of the ceilometer files and ancillary files that are named on the command line."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.model.errors import CeilonetError, ConfigError, ReadError
from ceilonet.model.units import HOUR

if TYPE_CHECKING:
    from ceilonet.model.configuration.station import Station
    from ceilonet.model.context import Photometry, Sounding
    from ceilonet.model.profiles import Profiles, Setup
    from ceilonet.readers.ancillary import Ancillary
    from ceilonet.readers.base import ReadOptions
    from ceilonet.readers.files import BlockStore

_MAX_DEGREES = 0.05  # Tolerance between a file's and the configured position, degrees. Hand-set.
_MAX_METRES = 50.0  # Tolerance between a file's and the configured altitude, m. Hand-set.
FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Ceilometer files.")]
SoundingOption = Annotated[
    list[Path] | None, typer.Option(help="A file of soundings, or a Cloudnet model file.")
]
ConstantOption = Annotated[
    float | None, typer.Option(help="The calibration constant: signal / attenuated backscatter.")
]


def station_settings(
    config: Path | None, station: str | None, constant: float | None = None
) -> tuple[str, "Station", "ReadOptions"]:
    """Return the station's name, settings and read options for the command-line options."""
    from ceilonet.model.configuration.station import Station
    from ceilonet.readers.base import ReadOptions

    if constant is not None and not 0 < constant < math.inf:
        raise ConfigError(f"--constant must be a positive number, not {constant}")
    name, settings, options = "", Station(), ReadOptions()
    if config is not None:
        loaded = common.load_config(config)
        if loaded.stations or station:
            name = common.selected_station(loaded, station)
            settings, options = loaded.science[name], loaded.read_options(name)
        else:
            settings = loaded.without_station
    elif station is not None:
        raise ConfigError("--station needs --config")
    if constant:
        with_constant = partial(replace, calibration_constant=constant)
        periods = tuple((first, end, with_constant(old)) for first, end, old in settings.periods)
        settings = with_constant(settings, periods=periods)
    return name, settings, replace(options, constant=settings.calibration_constant)


def read_each(
    paths: list[Path], options: "ReadOptions", hold: "BlockStore" = lambda block: block
) -> tuple[list[tuple[str, list["Profiles"]]], bool]:
    """Return the name and the blocks of each readable file, and whether any was unreadable."""
    from ceilonet.readers import rotation
    from ceilonet.readers.base import describe_rejections
    from ceilonet.readers.files import explain_no_profiles, read_piece

    readings, blocks, failed = {}, [], False
    with common.progress("Reading", len(paths)) as advance:
        for path in paths:
            try:
                readings[str(path)] = read_piece(path, options, hold)
            except ReadError as error:
                common.warn(error, "error")
                failed = True
            advance()
    rotation.join_cut_records(readings, options)
    for name, reading in readings.items():
        if not reading.blocks and (reading.rejected or reading.unknown_format or len(paths) == 1):
            common.warn(f"{name}: {explain_no_profiles(reading)}", "error")
            failed = True
            continue
        if corrected := options.clocks.apply(
            reading.blocks, options.reading_clocks, reading.local_time
        ):
            blocks.append((name, corrected))
        if reading.rejected:
            common.warn(f"{name}: records rejected: {describe_rejections(reading.rejected)}")
        for doubt in reading.notes:
            common.warn(f"{name}: {doubt}")
    if not blocks:
        raise typer.Exit(1) if failed else CeilonetError("the files hold no records")
    return blocks, failed


def read_blocks(
    paths: list[Path], options: "ReadOptions", hold: "BlockStore" = lambda block: block
) -> tuple[list["Profiles"], bool]:
    """Return one instrument's profiles from all readable files, and whether any was unreadable."""
    from ceilonet.model.lineage.precedence import without_outranked

    files, failed = read_each(paths, options, hold)
    return list(without_outranked(files)), failed


def read_merged(paths: list[Path], options: "ReadOptions") -> tuple[list["Profiles"], bool]:
    from ceilonet.model.profiles import merge

    blocks, failed = read_blocks(paths, options)
    return merge(blocks), failed


def _ancillary(paths: list[Path] | None, kind: str, setup: "Setup") -> Iterator["Ancillary"]:
    for path in paths or ():
        from ceilonet.readers import ancillary
        from ceilonet.readers.base import describe_rejections

        file = ancillary.read(path)
        profiles = file.soundings or file.forecasts
        if not (profiles if kind == "sounding" else len(file.photometry.time)):
            causes = f": {describe_rejections(file.rejected)}" if file.rejected else ""
            raise ReadError(f"it holds no usable {kind}{causes}", path)
        if file.rejected:
            common.warn(f"{path}: records rejected: {describe_rejections(file.rejected)}")
        if doubt := file.warning(setup.latitude, setup.longitude):
            common.warn(f"{path}: {doubt}")
        yield file


def read_soundings(
    paths: list[Path] | None, blocks: list["Profiles"], station: "Station"
) -> tuple["Sounding", ...]:
    """Return the profiles of radiosondes and of weather models, in order of time."""
    if not paths:
        return ()
    from ceilonet.readers.ancillary import best_forecasts

    setup = station.apply(blocks[0].setup)
    files = dict(zip(paths, _ancillary(paths, "sounding", setup), strict=True))
    soundings = [sounding for file in files.values() for sounding in file.soundings]
    soundings += [best.profile for best in best_forecasts(files, setup.latitude, setup.longitude)]
    # If two soundings have the same launch time, the one with more levels is used.
    soundings.sort(key=lambda sounding: (sounding.time, -len(sounding.altitude)))
    margin = station.sounding_reach
    near = (b.time[0] - margin <= s.time <= b.time[-1] + margin for s in soundings for b in blocks)
    if soundings and not any(near):
        common.warn(f"no sounding lies within {margin / HOUR:g} h of the profiles: none is used")
    return tuple(soundings)


def read_photometry(paths: list[Path] | None, setup: "Setup") -> "Photometry":
    """Return the sun photometer readings, keeping the highest level and revision for each time."""
    import numpy as np

    from ceilonet.model.context import Photometry

    files = _ancillary(paths, "optical depth", setup)
    best_first = sorted(files, key=lambda file: (file.level, file.revision), reverse=True)
    parts = [Photometry(), *(file.photometry for file in best_first)]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    time, depth, exponent = map(np.concatenate, columns)
    rows = np.unique(time, return_index=True)[1]
    return Photometry(time[rows], depth[rows], exponent[rows])


def check_position(blocks: list["Profiles"], station: "Station") -> None:
    for problem in dict.fromkeys(position_problem(block.setup, station) for block in blocks):
        if problem:
            common.warn(problem)


def position_problem(setup: "Setup", station: "Station") -> str | None:
    """Return a warning if the position is unknown, or if files and configuration disagree."""
    if station.latitude is None or station.longitude is None:
        return "no position in the files or the configuration" if setup.latitude is None else None
    if setup.latitude is None or setup.longitude is None:
        return None
    longitude_difference = abs((station.longitude - setup.longitude + 180) % 360 - 180)
    if max(abs(station.latitude - setup.latitude), longitude_difference) > _MAX_DEGREES:
        return (
            f"the files give the position {setup.latitude}, {setup.longitude}; "
            f"the configuration {station.latitude}, {station.longitude}"
        )
    altitude, configured = setup.altitude, station.altitude
    if altitude is not None and configured is not None and abs(configured - altitude) > _MAX_METRES:
        return f"the files give the altitude {altitude} m; the configuration {configured} m"
    return None
