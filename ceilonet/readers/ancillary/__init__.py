"""Readers of soundings, model profiles, sun photometer data, Doppler stares and heat flux."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ceilonet.model.context import Photometry, Sounding
from ceilonet.model.errors import ReadError
from ceilonet.readers import packing
from ceilonet.readers.ancillary import (
    aeronet,
    forecasts,
    halo,
    heat_flux,
    igra,
    sonde_netcdf,
    sonde_table,
    wyoming,
)
from ceilonet.readers.ancillary.forecasts import Forecast
from ceilonet.readers.ancillary.heat_flux import HeatFlux
from ceilonet.readers.ancillary.places import Position, distance, table_position
from ceilonet.readers.ancillary.quantities import Ascents
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.netcdf import dataset
from ceilonet.text import decoding

MAX_BYTES = 1024**3  # The size limit, packed or unpacked. An IGRA2 file has up to about 500 MB.
_MAX_SOUNDING_DISTANCE = 300e3  # A sounding from further away causes a warning, m. Hand-set.
_MAX_LOCAL_DISTANCE = 50e3  # So does a sun photometer or a model's grid point, m. Hand-set.


@dataclass
class Ancillary:
    format: str
    soundings: list[Sounding] = field(default_factory=list)
    photometry: Photometry = field(default_factory=Photometry)
    rejected: Counter[str] = field(default_factory=Counter)
    level: float = 0.0  # AERONET's data quality level.
    position: Position | None = None
    #: When AERONET last processed the data, and when the file was last modified, in s since 1970.
    revision: tuple[float, float] = (0.0, 0.0)
    stare: halo.Stare | None = None
    background: halo.Background | None = None
    heat_flux: HeatFlux = field(default_factory=HeatFlux)
    forecasts: list[Forecast] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # What the reader had to assume.

    @property
    def times(self) -> list[np.datetime64]:
        rays = [] if self.stare is None else self.stare.seconds.tolist()
        rays += [self.background.seconds] if self.background else []
        launches = (one.time for one in (*self.soundings, *(f.profile for f in self.forecasts)))
        stamps = np.array(rays).astype("M8[s]")
        return [*launches, *self.photometry.time, *self.heat_flux.time, *stamps]

    @property
    def records(self) -> int:
        return len(self.times)

    def distance_warning(self, latitude: float | None, longitude: float | None) -> str | None:
        """Return a warning if the file's data come from too far away from the ceilometer."""
        if self.position is None or latitude is None or longitude is None:
            return None
        away = distance(self.position, (latitude, longitude))
        limit = _MAX_SOUNDING_DISTANCE if self.soundings else _MAX_LOCAL_DISTANCE
        origin = "its grid point lies" if self.forecasts else "it was measured"
        return f"{origin} {away / 1000:,.0f} km from the station" if away > limit else None

    def warning(self, latitude: float | None, longitude: float | None) -> str | None:
        """Return what an operator should know about the file, for a station at this position."""
        doubts = *self.notes, self.distance_warning(latitude, longitude)
        return "; ".join(filter(None, doubts)) or None


def best_forecasts(
    files: Mapping[Path, Ancillary], latitude: float | None, longitude: float | None
) -> list[Forecast]:
    """Return the forecast that takes precedence at each time, for a station at this position."""
    station = None if latitude is None or longitude is None else (latitude, longitude)
    ordered = (files[path] for path in sorted(files))
    return forecasts.best(((file.position, file.forecasts) for file in ordered), station)


def unpack(path: Path) -> bytes:
    """Return the content of a plain or packed file."""
    try:
        if (data := decoding.read_limited(path, MAX_BYTES)) is None:
            raise ReadError(f"it exceeds the limit of {MAX_BYTES:,} bytes", path)
    except OSError as error:
        raise ReadError(str(error.strerror), path) from error
    try:  # IGRA2 and AERONET distribute their files as zip archives.
        members = packing.members(data, path.name, MAX_BYTES)
    except ReadError as error:
        raise ReadError(f"it cannot be unpacked: {error.cause}", path) from None
    if not members or any(member.truncated for member in members):
        raise ReadError("it cannot be unpacked: it is empty or cut short", path)
    return max((member.data for member in members), key=len)


def read_text(path: Path) -> tuple[str, bool]:
    """Return the text of a plain or packed file, and whether its code page had to be guessed."""
    return decoding.decode(unpack(path))


def _of_ascents(kind: str, ascents: Ascents) -> Ancillary:
    soundings, rejected = sorted(ascents.soundings, key=lambda s: s.time), +ascents.rejected
    notes = list(dict.fromkeys(ascents.notes))
    return Ancillary(kind, soundings, rejected=rejected, position=ascents.position, notes=notes)


def _decode_netcdf(data: bytes, name: str) -> Ancillary:
    with dataset.opened(data, ReadOptions()) as (file, incomplete):
        rejected = +Counter({"record not written to its end": incomplete})
        if forecasts.recognise(file):
            found, place = forecasts.decode(file, rejected), forecasts.position(file)
            return Ancillary("Cloudnet model", rejected=rejected, position=place, forecasts=found)
        if (ascents := sonde_netcdf.decode(file, name)) is None:
            raise ReadError("it is a NetCDF file, but neither a sounding nor a Cloudnet model file")
    ascents.rejected.update(rejected)
    return _of_ascents("NetCDF sounding", ascents)


def decode(content: str, name: str = "") -> Ancillary | None:
    """Parse an ancillary file, skipping damaged records. Return None for an unknown format."""
    rejected: Counter[str] = Counter()
    if aeronet.recognise(content):
        readings, level, processed = aeronet.decode(content, rejected)
        position = table_position(content)
        return Ancillary("AERONET", [], readings, rejected, level, position, (processed, 0))
    if halo.recognise(content):
        return Ancillary("Halo stare", rejected=rejected, stare=halo.decode(content, rejected))
    if halo.is_background(name):
        return Ancillary("Halo background", background=halo.decode_background(content, name))
    for kind, module in (("IGRA2", igra), ("Wyoming", wyoming)):
        if module.recognise(content):
            soundings = sorted(module.decode(content, rejected), key=lambda s: s.time)
            return Ancillary(kind, soundings, rejected=rejected, position=module.position(content))
    if ascents := sonde_table.decode(content, name):
        from_wyoming = "pressure_hPa,geopotential height_m" in content[:2000]
        return _of_ascents("Wyoming" if from_wyoming else "sounding table", ascents)
    flux = heat_flux.decode(content)
    return Ancillary("heat flux", heat_flux=flux) if flux else None


def parse(data: bytes, name: str) -> Ancillary | None:
    """Parse an ancillary file of any format. Return None for text in an unknown format."""
    if data.startswith(dataset.MAGIC):
        return _decode_netcdf(data, name)
    content, _ = decoding.decode(data)
    if (found := decode(content, name)) is None and "\0" in content[:4096].rstrip("\0"):
        raise ReadError("it is a binary file, and of those only NetCDF can be read")
    return found


def read(path: Path) -> Ancillary:
    try:
        data = parse(unpack(path), path.name)
    except ReadError as error:
        raise ReadError(error.cause, path) from None
    if data is None:
        raise ReadError(
            "it is no sounding, no Cloudnet model file, no AERONET optical depth, no Halo stare, "
            "and no table of heat flux; a sounding's table needs rows of pressure and temperature",
            path,
        )
    return replace(data, revision=(data.revision[0], path.stat().st_mtime))
