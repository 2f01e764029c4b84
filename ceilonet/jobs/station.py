"""The description of a station that a job receives. A job needs nothing else from the daemon."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from sqlalchemy import Engine

from ceilonet.config.claims import Claims
from ceilonet.config.keys import (
    NO_IDS,
    Aerodrome,
    Config,
    Daily,
    Realtime,
    StationConfig,
    StationIds,
)
from ceilonet.model.configuration.station import Station
from ceilonet.readers.base import ReadOptions
from ceilonet.retrieval.clouds import layering
from ceilonet.store import stations
from ceilonet.store.server import database
from ceilonet.version import __version__


@dataclass(frozen=True)
class RegisteredStation:
    url: str = field(repr=False)
    name: str
    id: int
    science: Station  # The part of the configuration that affects the retrievals.
    options: ReadOptions
    calibrate: bool = False
    metar: bool = False
    aerodrome: str | None = None
    ancillary: Path | None = None
    daily: Daily | None = None
    eprofile: StationIds = NO_IDS
    keep_days: int | None = None  # The shortest of the configured retention periods, days.
    aerodrome_keys: Aerodrome = field(default_factory=Aerodrome)
    peers: tuple[str, ...] = ()  # The names of all the stations at its aerodrome.
    #: The stations, including this one, that can read the same logs, each by its own `unit_id`.
    sharing: Mapping[str, StationConfig] = field(default_factory=dict)
    claim: str | None = None  # The settings digest that a daemon needs to run the jobs queued here.
    realtime: Realtime | None = None

    @property
    def engine(self) -> Engine:
        return database.engine(self.url)

    @cached_property
    def digest(self) -> str:
        """A hash of the release and the settings, which changes whenever results could change."""
        parts = __version__, asdict(self.science), self.aerodrome_keys.model_dump()
        values = json.dumps(parts, sort_keys=True, default=str)
        return hashlib.sha256(values.encode()).hexdigest()[:16]

    @property
    def reading_key(self) -> str:
        """A hash of the options that affect how a file is read."""
        options = self.options
        text = f"{options.timezone} {options.stamp_position}"
        # Unset read options are not hashed, so that files read by release 0.1.1 are not reread.
        added = options.clock_offset, options.stamp_format, options.unit_id, options.model
        if any(added):
            text += str(added)
        text += options.clocks.to_json() * bool(options.clocks.periods)
        text += str([keys.files for keys in self.sharing.values()]) * (len(self.sharing) > 1)
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    def rivals_for(self, path: Path) -> list[str]:
        """Return the other stations that read a file in the inbox too."""
        if len(self.sharing) < 2 or not path.is_relative_to(inbox := self.sharing[self.name].inbox):
            return []
        names = Claims(self.sharing).candidates(str(path.relative_to(inbox)))
        return [name for name in names if name != self.name]


def describe(url: str, config: Config, name: str, key: int) -> RegisteredStation:
    """Return the description of a configured station whose id in the database is `key`."""
    entry = config.stations[name]
    return RegisteredStation(
        url,
        name,
        key,
        config.science[name],
        config.read_options(name),
        entry.auto_calibrate,
        config.metar and layering.available(),
        entry.aerodrome,
        entry.ancillary,
        config.daily,
        config.eprofile_ids(name),
        min(config.retention.days.values(), default=None),
        config.aerodromes.get(entry.aerodrome or "", Aerodrome()),
        tuple(sorted(config.stations_at(entry.aerodrome))) if entry.aerodrome else (),
        config.sharing_logs_with(name),
        realtime=config.realtime if config.realtime and config.realtime.includes(name) else None,
    )


def register(
    url: str, config: Config, names: list[str] | None = None
) -> dict[str, RegisteredStation]:
    """Register the named stations in the database, by default all configured stations."""
    registered = {}
    for name in config.stations if names is None else names:
        entry, now = config.stations[name], config.science[name].at(np.datetime64("now"))
        stale_after = entry.stale_after or config.stale_after
        text = config.attributes_of(name)
        with database.engine(url).begin() as connection:
            key = stations.register(connection, name, now, stale_after, entry.aerodrome, text)
        registered[name] = describe(url, config, name, key)
    return registered
