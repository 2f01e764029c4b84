"""The keys of the configuration file, with their types, limits and defaults."""

import os
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    model_validator,
)

from ceilonet.config import model_files
from ceilonet.config.values import (
    Altitude,
    Attributes,
    ClockOffset,
    HostAndPort,
    HttpUrl,
    Identifier,
    Instant,
    Latitude,
    LineAddress,
    Location,
    Longitude,
    ModelName,
    Name,
    OneOrSeveral,
    Patterns,
    StampFormat,
    TimeZone,
    WigosId,
)
from ceilonet.model.configuration.settings import Positive
from ceilonet.model.configuration.station import Station
from ceilonet.model.configuration.weights import Weights
from ceilonet.model.errors import ConfigError, suggestion
from ceilonet.model.instrument.clocks import Clocks, ClockSetting
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.overlap import read_overlap
from ceilonet.text.decoding import normalise_name

_NO_LIMIT = 2**40  # A time that stands for the open end of a period, in seconds since 1970.


class StationIds(NamedTuple):
    """The attributes that identify an instrument in international exchange."""

    wigos_station_id: str = ""
    instrument_id: str = "A"
    bufr_centre: int | None = None


NO_IDS = StationIds()


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Period(Section):
    """Values that replace a station's keys between two times."""

    start: Annotated[Instant, Field(alias="from")] = -_NO_LIMIT
    to: Instant = _NO_LIMIT
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    altitude: Altitude | None = None
    calibration_constant: Positive | None = None
    model: ModelName | None = None
    timezone: TimeZone | None = None
    clock_offset: ClockOffset | None = None
    overlap_file: Location | None = None
    noise_h2: bool | None = None
    retrieval: dict[str, Any] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to <= self.start:
            raise ValueError("'to' must lie after 'from': it is not included")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        if "interval" in self.retrieval:
            raise ValueError("the interval cannot change with a period")
        return self


class StationConfig(Section):
    inbox: Location
    """Folder in which the station's files arrive. Its subfolders are included."""
    files: Patterns = []
    """Shell pattern for the names of the station's files in the inbox, or a list of patterns."""
    source: LineAddress | None = None
    """`socket://HOST:PORT` or a serial device, whose telegrams the daemon logs in the inbox."""
    baud_rate: Annotated[int, Field(ge=300, le=1_000_000)] = 19200
    """Speed of a serial device, bit/s."""
    framing: Annotated[str, Field(pattern="^[78][NEO][12]$")] = "8N1"
    """Data bits, parity and stop bits of a serial device."""
    attributes: Attributes = {}
    """Free text about the station, such as its name, region, institution and licence."""
    ancillary: Location | None = None
    """Folder of soundings, model files, AERONET files and lidar stares. Stations can share it."""
    aerodrome: Name | None = None
    """Name of an aerodrome whose ceilometers get joint METAR cloud groups."""
    latitude: Latitude | None = None
    """Latitude in degrees north. A configured position overrides the one in the files."""
    longitude: Longitude | None = None
    """Longitude in degrees east."""
    altitude: Altitude | None = None
    """Height of the ground above sea level, m."""
    calibration_constant: Positive | None = None
    """Signal divided by attenuated backscatter. It overrides the measured or nominal constant."""
    auto_calibrate: bool = True
    """Whether the daemon measures the calibration constant each day."""
    model: ModelName | None = None
    """Instrument model, for files that name none or imitate another model's format."""
    timezone: TimeZone = "UTC"
    """Time zone of the data logger's time stamps in telegram logs."""
    stamp_position: Literal["before", "after"] = "before"
    """Whether the data logger writes the time stamp before or after each telegram."""
    stamp_format: StampFormat | None = None
    """Format of the data logger's time stamps for `strptime`, if it is unusual or ambiguous."""
    clock_offset: ClockOffset = 0
    """Time by which the time stamps are ahead of the true time, s. It applies to all formats."""
    unit_id: Annotated[Identifier, Field(min_length=1)] | None = None
    """Unit id of the station's instrument, if several write to one log. `inspect` lists the ids."""
    wigos_station_id: WigosId | None = None
    """WIGOS station identifier, for E-PROFILE L2 files and for BUFR, which requires it."""
    instrument_id: Annotated[Identifier, Field(pattern="^[0-9A-Za-z]$")] = "A"
    """Letter or digit that identifies the instrument at its station in E-PROFILE L2 files."""
    overlap_file: Location | None = None
    """File with the overlap function, for an uncorrected signal (CHM15k firmware before 0.702)."""
    noise_h2: bool = True
    """A CL31's or CL51's "noise H2" setting. If false, ceilonet range-corrects above 2400 m."""
    poll_interval: Annotated[float, Field(ge=0.5)] | None = None
    """Time between scans of the inbox, s, for a network mount that sends no file events."""
    stale_after: Positive | None = None
    """Age of the newest profile at which this station is stale, s, in place of the general key."""
    retrieval: dict[str, Any] = {}
    """Retrieval settings for this station."""
    periods: list[Period] = []
    """Periods of time in which some of the station's keys have other values."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(end > start for (_, end, _), (start, _, _) in pairwise(self.in_periods)):
            raise ValueError("two of its periods overlap")
        if self.source and (
            self.stamp_format or self.stamp_position == "after" or self.clock_offset
        ):
            raise ValueError(
                "the daemon stamps the telegrams of a source, so it takes no stamp_format, "
                "stamp_position or clock_offset"
            )
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self

    @property
    def in_periods(self) -> list[tuple[int, int, "StationConfig"]]:
        """The start and end of each period, in order of time, with the station's keys during it."""
        resolved = []
        for period in sorted(self.periods, key=lambda period: period.start):
            changes = period.model_dump(exclude={"start", "to"}, exclude_none=True)
            changes |= {"retrieval": self.retrieval | period.retrieval, "periods": []}
            resolved.append((period.start, period.to, self.model_copy(update=changes)))
        return resolved

    @property
    def clocks(self) -> Clocks:
        usual = ClockSetting(self.timezone, round(self.clock_offset))
        periods = ((start, end, keys.clocks.usual) for start, end, keys in self.in_periods)
        return Clocks(usual, tuple(period for period in periods if period[2] != usual))

    def read_options(self, future_tolerance: float) -> ReadOptions:
        """Return the readers' options, with the clock setting that applies to future data."""
        clock = self.clocks.at(_NO_LIMIT - 1)
        return ReadOptions(
            clock.timezone,
            self.stamp_position,
            future_tolerance,
            clock.offset,
            self.stamp_format,
            self.unit_id,
            self.model,
            self.calibration_constant,
            self.clocks if self.periods else None,
        )


class Aerodrome(Section):
    elevation: Altitude | None = None
    """Elevation of the aerodrome above sea level, m. Its reports give heights above this."""
    minutes: Annotated[list[Annotated[int, Field(ge=0, le=59)]], Field(min_length=1)] = [0, 30]
    """Minutes of each hour at which the routine reports are made."""
    ceiling_limits_ft: list[Positive] = [100, 200, 500, 1000, 1500]
    """Heights that call for a special report (SPECI) when the ceiling crosses them, ft."""


class Retention(Section):
    profiles: Annotated[int, Field(ge=2)] | None = None
    """Days to keep the instrument's profiles and housekeeping, which reprocessing needs."""
    backscatter: Annotated[int, Field(ge=2)] | None = None
    """Days to keep backscatter profiles."""
    cloud_base: Annotated[int, Field(ge=2)] | None = None
    """Days to keep cloud bases and METAR cloud groups."""
    mlh: Annotated[int, Field(ge=2)] | None = None
    """Days to keep mixing layer heights, their candidates and the aerosol column."""

    @property
    def days(self) -> dict[str, int]:
        return self.model_dump(exclude_none=True)


class Daily(Section):
    folder: Location
    """Folder in which each station's finished days are written, as STATION/YEAR/STATION_DATE.*."""
    formats: Annotated[list[Literal["nc", "l2", "csv", "png"]], Field(min_length=1)] = ["nc", "png"]
    """Formats of the daily files: CF NetCDF, E-PROFILE L2, CSV, and the quicklook."""


NoticeKind = Literal["fog", "low_ceiling", "aerosol_layer", "state", "health", "speci"]


class Notify(Section):
    url: HttpUrl
    """URL to which each notice is posted as JSON. It may hold a user name and a password."""
    kinds: Annotated[list[NoticeKind], OneOrSeveral, Field(min_length=1)] = list(
        get_args(NoticeKind)
    )
    """Kinds of notice that are posted. By default all are."""
    stations: Annotated[list[Name], OneOrSeveral, Field(min_length=1)] | None = None
    """Stations and aerodromes whose notices are posted. By default those of all are."""


class Realtime(Section):
    folder: Location
    """Folder in which a file is written for each station and interval."""
    formats: Annotated[list[Literal["l2", "bufr"]], Field(min_length=1)] = ["l2"]
    """Formats of the files: E-PROFILE L2, and WMO BUFR, which needs the `bufr` extra."""
    stations: list[Name] | None = None
    """The stations whose files are written. By default, all are."""
    max_age: Annotated[int, Field(ge=600, le=31 * 86400)] = 10800
    """Age of an interval above which it gets no first file, s."""

    def includes(self, station: str) -> bool:
        return self.stations is None or station in self.stations


def _overlap(path: Path) -> tuple[tuple[float, ...], tuple[float, ...]]:
    try:
        return read_overlap(path)
    except ConfigError as error:
        raise ConfigError(f"overlap_file: {error}") from error


class Config(Section):
    database_url: Annotated[SecretStr, Field(strict=False)] | None = None
    """PostgreSQL URL; `CEILONET_DATABASE_URL` overrides it. By default an embedded server runs."""
    data_dir: Location = Field(default="ceilonet-data", validate_default=True)
    """Folder of the embedded PostgreSQL server."""
    http: HostAndPort | None = None
    """Address and port of the site, the API, `/healthz` and `/metrics`. By default they are off."""
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    """Number of worker processes. The default is one per core, up to 8."""
    scheduler: str | None = None
    """Address of a Dask scheduler whose cluster runs the jobs in place of the local workers."""
    metar: bool = True
    """Whether METAR cloud groups (`sky_condition`) are computed. They need the `aviation` extra."""
    rescan_interval: Annotated[float, Field(ge=0.5)] = 300
    """Time between scans of each inbox, s. A scan finds files whose arrival caused no event."""
    ignore: list[str] = [".*", "*.tmp", "*.part", "*.partial", "*.filepart", "*~"]
    """Shell patterns for the names of files and folders that are not read."""
    stale_after: Positive = 1800
    """Age of the newest profile at which a station's state becomes `stale`, s."""
    future_tolerance: Positive = 3600
    """Time by which a time stamp may be ahead of the clock, s. A later record is deferred."""
    job_timeout: Annotated[float, Field(ge=0.1)] = 300
    """Time after which a job that reads a file or processes a span is aborted, s."""
    job_attempts: Annotated[int, Field(ge=1, le=100)] = 5
    """Number of attempts at a job before its span is parked or its file is marked as failed."""
    retry_delay: Positive = 5
    """Delay before a job's third attempt, s. The second has none, and later ones grow fourfold."""
    retention: Retention = Retention()
    """Number of days for which each kind of data is kept. By default nothing is deleted."""
    webhook: HttpUrl | None = None
    """URL to which each change of a station's state is posted as JSON."""
    notify: list[Notify] = []
    """Receivers of events and other notices."""
    periods: list[Period] = []
    """Periods of time in which keys have other values at every station."""
    daily: Daily | None = None
    """Files to write for each station and day. By default none are written."""
    realtime: Realtime | None = None
    """Files to write for each interval as soon as it is computed. By default none are written."""
    bufr_centre: Annotated[int, Field(ge=0, le=65534)] | None = None
    """Originating centre of BUFR messages, from WMO Common Code Table C-11."""
    retrieval: dict[str, Any] = {}
    """Retrieval settings for the whole network."""
    models: dict[ModelName, dict[str, Any]] = {}
    """Retrieval settings for each instrument model."""
    stations: dict[str, StationConfig] = {}
    """The configuration of each station, by the station's name."""
    stations_file: Location | None = None
    """CSV file with a row for each station, and station keys as its headings."""
    attributes: Attributes = {}
    """Free text about the network. A station's own attributes override it."""
    aerodromes: dict[Name, Aerodrome] = {}
    """The keys of each aerodrome that stations name, by the aerodrome's name."""

    _unreadable_env_file: Path | None = None
    _folder: Path = Path()
    _weights: dict[str, Weights] = {}

    @property
    def unreadable_env_file(self) -> Path | None:
        """The path of the .env file beside the configuration, if it exists but is unreadable."""
        return self._unreadable_env_file

    @property
    def url(self) -> str | None:
        in_file = self.database_url and self.database_url.get_secret_value()
        return os.environ.get("CEILONET_DATABASE_URL") or in_file or None

    @property
    def site(self) -> str:
        """The first station name, which identifies this configuration in a shared database."""
        return min(self.stations, default="")

    @cached_property
    def science(self) -> dict[str, Station]:
        """Each station's position, instrument and settings, as the retrievals need them."""
        return {name: self._as_station(keys) for name, keys in self.stations.items()}

    @property
    def without_station(self) -> Station:
        """The network's settings, for files that belong to no configured station."""
        return self._as_station(StationConfig.model_construct(periods=self.periods))

    @property
    def weights(self) -> list[Weights]:
        """The models that the configuration names for the mixing layer height."""
        return list(self._weights.values())

    def _model_files(self, retrieval: dict[str, Any]) -> dict[str, Weights]:
        """Return the models that can apply to a station. Each file is read only once."""
        names = model_files.named_in([self.retrieval, *self.models.values(), retrieval])
        for name in set(names) - set(self._weights):
            self._weights[name] = model_files.read(self._folder / os.path.expanduser(name))  # noqa: PTH111
        return {name: self._weights[name] for name in names}

    def _as_station(self, station: StationConfig) -> Station:
        return Station(
            latitude=station.latitude,
            longitude=station.longitude,
            altitude=station.altitude,
            model=station.model,
            calibration_constant=station.calibration_constant,
            noise_h2=station.noise_h2,
            overlap=_overlap(station.overlap_file) if station.overlap_file else None,
            model_files=self._model_files(station.retrieval),
            network_overrides=self.retrieval,
            model_overrides=self.models,
            overrides=station.retrieval,
            periods=tuple((t0, t1, self._as_station(keys)) for t0, t1, keys in station.in_periods),
        )

    def read_options(self, name: str) -> ReadOptions:
        return self.stations[name].read_options(self.future_tolerance)

    def eprofile_ids(self, name: str) -> StationIds:
        station = self.stations[name]
        return StationIds(station.wigos_station_id or "", station.instrument_id, self.bufr_centre)

    @cached_property
    def _groups(self) -> dict[object, list[str]]:
        """The stations at each aerodrome, and those with a `unit_id` in each inbox."""
        groups: dict[object, list[str]] = {}
        for name, keys in self.stations.items():
            for group in filter(None, (keys.aerodrome, keys.unit_id and keys.inbox)):
                groups.setdefault(group, []).append(name)
        return groups

    def attributes_of(self, name: str) -> dict[str, str]:
        return self.attributes | (self.stations[name].attributes if name in self.stations else {})

    def stations_at(self, aerodrome: str) -> list[str]:
        return self._groups.get(aerodrome, [])

    def sharing_logs_with(self, name: str) -> dict[str, StationConfig]:
        """Return the stations that can read the same files as this one, each by its `unit_id`."""
        own = self.stations[name]
        names = self._groups[own.inbox] if own.unit_id else []
        others = {other: self.stations[other] for other in names}
        return {n: keys for n, keys in others.items() if keys.unit_id != own.unit_id or n == name}

    def station_name(self, typed: str) -> str:
        if (name := normalise_name(typed)) not in self.stations:
            raise ConfigError(f"there is no station '{typed}'{suggestion(typed, self.stations)}")
        return name
