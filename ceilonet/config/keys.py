"""What the configuration file can say. `loading` reads it."""

import os
import re
from datetime import UTC, date, datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from ceilonet.model import instruments
from ceilonet.model.clocks import Clocks, ClockSetting
from ceilonet.model.errors import ConfigError, suggestion
from ceilonet.model.settings import Positive, Station
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.overlap import read_overlap
from ceilonet.readers.telegrams import stamps
from ceilonet.text.decoding import normal_name


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("should be a path in quotes")
    base: Path = (info.context or {}).get("folder", Path.cwd())
    return Path(os.path.normpath(base / os.path.expanduser(value)))  # noqa: PTH111


def model_name(value: str) -> str:
    known = {instruments.letters(name): name for name in instruments.INSTRUMENTS}
    if (letters := instruments.letters(value)) not in known:
        raise ValueError(f"'{value}' is no known model{suggestion(value, known.values())}")
    return known[letters]


def time_zone(value: str) -> str:
    try:
        ZoneInfo(value)
    except (KeyError, ValueError, OSError):
        from zoneinfo import available_timezones

        # An abbreviation's nearest spelling is a zone at the other end of the world.
        hint = suggestion(value, (z for z in available_timezones() if "/" in z), listing=False)
        if value.isalpha() and len(value) <= 5 and (value.isupper() or not hint):
            hint = "; an abbreviation does not say when summer time holds"
        raise ValueError(
            f"'{value}' is no time zone such as Europe/Berlin or Etc/GMT-1{hint}"
        ) from None
    return value


def strptime_format(value: str) -> str:
    stamps.pattern(value)
    return value


def _digits_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _web_address(value: SecretStr) -> SecretStr:
    if not re.fullmatch(r"https?://[^\s/]+\S*", value.get_secret_value()):
        raise ValueError("should be an address that starts with http:// or https://")
    return value


def _address(value: str) -> str:
    match = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", value)
    if not match or int(match[2]) > 65535:
        raise ValueError("should be an address and a port, such as 127.0.0.1:8642")
    return value


#: Relative to the folder of the configuration file.
Location = Annotated[Path, BeforeValidator(_path)]
ModelName = Annotated[str, AfterValidator(model_name)]


class StationIds(NamedTuple):
    """The attributes by which E-PROFILE knows an instrument."""

    wigos_station_id: str = ""
    instrument_id: str = "A"


NO_IDS = StationIds()


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def _moment(value: object) -> int:
    """TOML's own dates and times, or the same in quotes; UTC unless it has an offset."""
    try:
        time = datetime.fromisoformat(str(value).strip() if isinstance(value, str | date) else "")
    except ValueError:
        raise ValueError("should be a date or a time, such as 2024-06-15T12:00:00Z") from None
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


class Period(Section):
    """Station keys that hold for a time only. The others keep the station's values."""

    start: Annotated[int, BeforeValidator(_moment), Field(alias="from")] = -(2**40)
    to: Annotated[int, BeforeValidator(_moment)] = 2**40
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    altitude: Annotated[float, Field(ge=-500, le=9000)] | None = None
    calibration_constant: Positive | None = None
    model: ModelName | None = None
    timezone: Annotated[str, AfterValidator(time_zone)] | None = None
    clock_offset: Annotated[float, Field(ge=-1e10, le=1e10)] | None = None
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
    """Folder in which the station's files arrive; subfolders count too."""
    ancillary: Location | None = None
    """Folder for the station's soundings, AERONET files and stares. Stations can share one."""
    aerodrome: (
        Annotated[str, Field(min_length=1, max_length=100), AfterValidator(normal_name)] | None
    ) = None
    """Name under which the ceilometers of one aerodrome get a joint METAR."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north. A position given here overrides the files'."""
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    """Degrees east."""
    altitude: Annotated[float, Field(ge=-500, le=9000)] | None = None
    """Ground above sea level, m."""
    calibration_constant: Positive | None = None
    """Signal over attenuated backscatter. Without it: the measured one, else the nominal one."""
    auto_calibrate: bool = True
    """Whether the daemon measures the constant each night."""
    model: ModelName | None = None
    """The instrument, where its files do not name it or imitate another model's."""
    timezone: Annotated[str, AfterValidator(time_zone)] = "UTC"
    """Time zone of the logger's stamps in telegram logs."""
    stamp_position: Literal["before", "after"] = "before"
    """Whether the logger writes the stamp before or after each telegram."""
    stamp_format: Annotated[str, AfterValidator(strptime_format)] | None = None
    """The logger's stamp in strptime's terms, if it is none of the usual ones or is ambiguous."""
    clock_offset: Annotated[float, Field(ge=-1e10, le=1e10)] = 0
    """Seconds by which the stamps run ahead, in any format."""
    unit_id: Annotated[str, BeforeValidator(_digits_as_text), Field(min_length=1)] | None = None
    """The id of this station's instrument, where several share a log. `inspect` names them."""
    wigos_station_id: Annotated[str, Field(pattern=r"^\d+-\d+-\d+-[0-9A-Za-z]{1,16}$")] | None = (
        None
    )
    """For E-PROFILE's layout. With it, the daily L2 file also gets E-PROFILE's name."""
    instrument_id: Annotated[
        str, BeforeValidator(_digits_as_text), Field(pattern="^[0-9A-Za-z]$")
    ] = "A"
    """The instrument's letter or digit at that station."""
    overlap_file: Location | None = None
    """Overlap function for a signal that is not yet corrected (CHM15k firmware before 0.702)."""
    noise_h2: bool = True
    """The CL31's or CL51's "noise H2" setting; `false` restores range correction above 2400 m."""
    poll_interval: Annotated[float, Field(ge=0.5)] | None = None
    """Seconds between scans of this inbox, for a network mount that sends no events."""
    stale_after: Positive | None = None
    """This station's own value of `stale_after`, s."""
    retrieval: dict[str, Any] = {}
    """Retrieval settings for this station."""
    periods: list[Period] = []
    """Times in which other values held."""

    @model_validator(mode="after")
    def _periods_apart(self) -> Self:
        if any(one[1] > other[0] for one, other in pairwise(self.in_periods)):
            raise ValueError("two of its periods overlap")
        return self

    @property
    def in_periods(self) -> list[tuple[int, int, "StationConfig"]]:
        """From, until, and the station's keys in that time."""
        found = []
        for period in sorted(self.periods, key=lambda period: period.start):
            own = period.model_dump(exclude={"start", "to"}, exclude_none=True)
            own |= {"retrieval": self.retrieval | period.retrieval, "periods": []}
            found.append((period.start, period.to, self.model_copy(update=own)))
        return found

    @property
    def clocks(self) -> Clocks:
        usual = ClockSetting(self.timezone, round(self.clock_offset))
        periods = ((start, end, own.clocks.usual) for start, end, own in self.in_periods)
        return Clocks(usual, tuple(period for period in periods if period[2] != usual))

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self

    def read_options(self, future_tolerance: float) -> ReadOptions:
        """With the clock of the last period, if that has no end: live stamps go by it."""
        clock = self.clocks.at(2**40 - 1)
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


class Retention(Section):
    profiles: Annotated[int, Field(ge=2)] | None = None
    """Days to keep native profiles and housekeeping, without which nothing can be reprocessed."""
    backscatter: Annotated[int, Field(ge=2)] | None = None
    """Days to keep backscatter profiles."""
    cloud_base: Annotated[int, Field(ge=2)] | None = None
    """Days to keep cloud bases and METAR groups."""
    mlh: Annotated[int, Field(ge=2)] | None = None
    """Days to keep mixing heights, their candidates and the aerosol column."""

    @property
    def days(self) -> dict[str, int]:
        return self.model_dump(exclude_none=True)


class Daily(Section):
    folder: Location
    """Folder in which each station's finished days are written, as STATION/YEAR/STATION_DATE.*."""
    formats: Annotated[list[Literal["nc", "l2", "csv", "png"]], Field(min_length=1)] = ["nc", "png"]
    """CF NetCDF, the E-PROFILE L2 layout, CSV, and the quicklook."""


class Config(Section):
    database_url: Annotated[SecretStr, Field(strict=False)] | None = None
    """A PostgreSQL URL; `CEILONET_DATABASE_URL` overrides it. Absent: the embedded server."""
    data_dir: Location = Field(default="ceilonet-data", validate_default=True)
    """Folder of the embedded server."""
    http: Annotated[str, AfterValidator(_address)] | None = None
    """Address and port of the site, the API, `/healthz` and `/metrics`. Absent: nothing listens."""
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    """Worker processes; by default one per core, up to 8."""
    scheduler: str | None = None
    """Address of a Dask scheduler that computes in place of the local workers."""
    metar: bool = True
    """Whether `sky_condition` is filled. It needs the `aviation` extra."""
    rescan_interval: Annotated[float, Field(ge=0.5)] = 300
    """Seconds between scans of each inbox, which catch what sent no event."""
    ignore: list[str] = [".*", "*.tmp", "*.part", "*.partial", "*.filepart", "*~"]
    """Patterns for the names of files and folders that are left alone."""
    stale_after: Positive = 1800
    """Age of the newest profile from which a station is stale, s."""
    future_tolerance: Positive = 3600
    """Records stamped further ahead of the clock are set aside until their time comes, s."""
    job_timeout: Annotated[float, Field(ge=0.1)] = 300
    """Seconds after which reading a file or processing a span is ended."""
    job_attempts: Annotated[int, Field(ge=1, le=100)] = 5
    """Attempts at a job before its span is parked, or its file set aside."""
    retry_delay: Positive = 5
    """Seconds before the third attempt; the second comes at once, and later waits grow fourfold."""
    retention: Retention = Retention()
    """Days to keep each kind of data; by default, for ever."""
    webhook: Annotated[SecretStr, Field(strict=False), AfterValidator(_web_address)] | None = None
    """An HTTP address to which each change of a station's state is posted as JSON."""
    daily: Daily | None = None
    """Files to write for each day; by default, none."""
    retrieval: dict[str, Any] = {}
    """Retrieval settings for the network."""
    models: dict[ModelName, dict[str, Any]] = {}
    """Retrieval settings for each instrument model."""
    stations: dict[str, StationConfig] = {}
    """The stations, by name."""

    _closed_file: Path | None = None

    @property
    def closed_file(self) -> Path | None:
        """The file of environment variables beside this one, if it cannot be read."""
        return self._closed_file

    @property
    def url(self) -> str | None:
        in_file = self.database_url and self.database_url.get_secret_value()
        return os.environ.get("CEILONET_DATABASE_URL") or in_file or None

    @property
    def site(self) -> str:
        """Tells apart the configurations that share a database."""
        return min(self.stations, default="")

    @cached_property
    def science(self) -> dict[str, Station]:
        """What the chain is told about each station."""
        return {name: self._science(station) for name, station in self.stations.items()}

    def _science(self, station: StationConfig) -> Station:
        return Station(
            latitude=station.latitude,
            longitude=station.longitude,
            altitude=station.altitude,
            model=station.model,
            calibration_constant=station.calibration_constant,
            noise_h2=station.noise_h2,
            overlap=read_overlap(station.overlap_file) if station.overlap_file else None,
            network_overrides=self.retrieval,
            model_overrides=self.models,
            overrides=station.retrieval,
            periods=tuple((a, b, self._science(own)) for a, b, own in station.in_periods),
        )

    def read_options(self, name: str) -> ReadOptions:
        return self.stations[name].read_options(self.future_tolerance)

    def eprofile_ids(self, name: str) -> StationIds:
        station = self.stations[name]
        return StationIds(station.wigos_station_id or "", station.instrument_id)

    def station_name(self, typed: str) -> str:
        if (name := normal_name(typed)) not in self.stations:
            raise ConfigError(f"there is no station '{typed}'{suggestion(typed, self.stations)}")
        return name
