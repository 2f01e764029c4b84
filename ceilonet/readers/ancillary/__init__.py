"""Readers of soundings, sun photometer data, Doppler lidar stares and surface heat flux."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ceilonet.model.context import Photometry, Sounding
from ceilonet.model.errors import ReadError
from ceilonet.readers import packing
from ceilonet.readers.ancillary import aeronet, halo, heat_flux, igra, wyoming
from ceilonet.readers.ancillary.heat_flux import HeatFlux
from ceilonet.readers.ancillary.places import Position, distance, table_position
from ceilonet.text import decoding

MAX_BYTES = 1024**3  # The size limit, packed or unpacked. An IGRA2 file has up to about 500 MB.
_MAX_SOUNDING_DISTANCE = 300e3  # A sounding from further away causes a warning, m. Hand-set.
_MAX_PHOTOMETER_DISTANCE = 50e3  # A sun photometer further away causes a warning, m. Hand-set.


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

    @property
    def times(self) -> list[np.datetime64]:
        rays = [] if self.stare is None else self.stare.seconds.tolist()
        rays += [self.background.seconds] if self.background else []
        launches = (sounding.time for sounding in self.soundings)
        stamps = np.array(rays).astype("M8[s]")
        return [*launches, *self.photometry.time, *self.heat_flux.time, *stamps]

    @property
    def records(self) -> int:
        return len(self.times)

    def distance_warning(self, latitude: float | None, longitude: float | None) -> str | None:
        """Return a warning if a radiosonde or sun photometer is too far from the ceilometer."""
        if self.position is None or latitude is None or longitude is None:
            return None
        away = distance(self.position, (latitude, longitude))
        limit = _MAX_SOUNDING_DISTANCE if self.soundings else _MAX_PHOTOMETER_DISTANCE
        return f"it was measured {away / 1000:,.0f} km from the station" if away > limit else None


def read_text(path: Path) -> tuple[str, bool]:
    """Return the text of a plain or packed file, and whether its code page had to be guessed."""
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
    return decoding.decode(max((member.data for member in members), key=len))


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
    flux = heat_flux.decode(content)
    return Ancillary("heat flux", heat_flux=flux) if flux else None


def read(path: Path) -> Ancillary:
    content, _ = read_text(path)
    try:
        data = decode(content, path.name)
    except ReadError as error:
        raise ReadError(error.cause, path) from None
    if data is None:
        raise ReadError(
            "it is no IGRA2 or Wyoming sounding, no AERONET optical depth, no Halo stare, "
            "and no table of heat flux",
            path,
        )
    return replace(data, revision=(data.revision[0], path.stat().st_mtime))
