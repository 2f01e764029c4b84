"""A station as a job needs to know it. A job needs the database and nothing of the daemon."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from sqlalchemy import Engine

from ceilonet.config.keys import NO_IDS, Config, Daily, StationIds
from ceilonet.model.settings import Station
from ceilonet.readers.base import ReadOptions
from ceilonet.retrieval.clouds import metar
from ceilonet.store import stations
from ceilonet.store.server import database
from ceilonet.version import __version__


@dataclass(frozen=True)
class RegisteredStation:
    url: str = field(repr=False)
    name: str
    id: int
    science: Station
    options: ReadOptions
    calibrate: bool = False
    metar: bool = False
    aerodrome: str | None = None
    ancillary: Path | None = None
    daily: Daily | None = None
    eprofile: StationIds = NO_IDS
    #: The shortest of the configured retentions.
    keep_days: int | None = None
    #: A digest that keeps the work which it queues from daemons with other settings.
    claim: str | None = None

    @property
    def engine(self) -> Engine:
        return database.engine(self.url)

    @cached_property
    def digest(self) -> str:
        """Changes when the same profiles could give other results."""
        values = json.dumps([__version__, asdict(self.science)], sort_keys=True, default=str)
        return hashlib.sha256(values.encode()).hexdigest()[:16]

    @property
    def reading_key(self) -> str:
        """Changes when the same bytes would be read differently."""
        own = self.options
        options = f"{own.timezone} {own.stamp_position}"
        # Left out where unset, so that the files which release 0.1.1 has read are not read again.
        if any(later := (own.clock_offset, own.stamp_format, own.unit_id, own.model)):
            options += str(later)
        options += own.clocks.to_json() * bool(own.clocks.periods)
        return hashlib.sha256(options.encode()).hexdigest()[:8]


def register(
    url: str, config: Config, names: list[str] | None = None
) -> dict[str, RegisteredStation]:
    """Enter stations in the database, by default all of the configuration's."""
    registered, with_metar = {}, config.metar and metar.available()
    for name in config.stations if names is None else names:
        own, station = config.stations[name], config.science[name]
        stale_after = own.stale_after or config.stale_after
        with database.engine(url).begin() as connection:
            key = stations.register(
                connection, name, station.at(np.datetime64("now")), stale_after, own.aerodrome
            )
        registered[name] = RegisteredStation(
            url,
            name,
            key,
            station,
            config.read_options(name),
            own.auto_calibrate,
            with_metar,
            own.aerodrome,
            own.ancillary,
            config.daily,
            config.eprofile_ids(name),
            min(config.retention.days.values(), default=None),
        )
    return registered
