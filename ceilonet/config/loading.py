"""Loading of the TOML configuration, with error messages that name the key and the remedy."""

import re
import tomllib
from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ceilonet.config import environment, periods, register
from ceilonet.config.keys import (
    Aerodrome,
    Config,
    Daily,
    Notify,
    Period,
    Realtime,
    Retention,
    StationConfig,
)
from ceilonet.model.configuration.settings import WITHOUT_EFFECT, Settings
from ceilonet.model.errors import ConfigError, suggestion
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.text.decoding import normalise_name, read_text

#: Pattern for NAME in [stations.NAME] or [aerodromes.NAME]. The loader quotes NAME, because TOML
#: refuses bare accents.
_STATION_HEADER = re.compile(
    r"^(\s*\[\s*(?:stations|aerodromes)\s*\.\s*)([\w\u0300-\u036f-]+)(?=\s*[.\]])", re.M
)
_HINTS = (  # Patterns of common typing errors in a TOML line, each with its remedy.
    (r"=\s*-?\d+,\d", "write numbers with a decimal point"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"[\u00a0\u200b\u202f]", "the line contains a no-break or zero-width space"),
    (r"=\s*(True|False|yes|no)\b", "write true or false"),
    (r"=\s*[A-Za-z/.~]", "put text in quotes"),
)
_SECTIONS: dict[type[BaseModel], str] = {
    Config: "at the top of the file, above the first [section]",
    StationConfig: "under [stations.NAME]",
    Aerodrome: "under [aerodromes.NAME]",
    Settings: "under [retrieval], [models.MODEL] or [stations.NAME.retrieval]",
}
_SUBSECTIONS: dict[object, type[BaseModel]] = {
    "stations": StationConfig,
    "aerodromes": Aerodrome,
    "retention": Retention,
    "daily": Daily,
    "notify": Notify,
    "periods": Period,
    "realtime": Realtime,
}
KeyPath = tuple[str | int, ...]
Table = dict[str, Any]


def _parse(path: Path) -> dict[str, Any]:
    text = _STATION_HEADER.sub(r'\1"\2"', read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The error message does not quote the faulty line, which may contain a password.
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        key = re.match(r"\s*([\w.-]+)\s*=", line)
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise ConfigError(f"{path}: {f'{key[1]}: ' if key else ''}{error}{hint}") from None


def _unknown_key(key: str, section: type[BaseModel]) -> str:
    if section is Period and key in StationConfig.model_fields:
        return "this key cannot change with a period"
    for other, place in _SECTIONS.items():
        if other is not section and key in other.model_fields:
            return f"this key belongs {place}"
    return f"unknown key{suggestion(key, section.model_fields)}"


def describe_errors(
    error: ValidationError, model: type[BaseModel], root: KeyPath = ()
) -> Iterator[str]:
    """Yield a message of the form "key: problem" for each of pydantic's validation errors."""
    problems = error.errors()
    misspelt = {problem["loc"][:-1] for problem in problems if problem["type"] == "extra_forbidden"}
    for problem in problems:
        place, kind, value = problem["loc"], problem["type"], problem["input"]
        message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if kind == "extra_forbidden":
            section = _SUBSECTIONS.get(place[0], model) if len(place) > 1 else model
            message = _unknown_key(str(place[-1]), Period if "periods" in place[2:3] else section)
        elif kind == "missing":
            message = "is missing" + (", or misspelt" if place[:-1] in misspelt else "")
        elif kind in ("model_type", "dict_type"):
            message = "should be a [section]"
        elif kind == "list_type" and place[-1] in ("notify", "periods"):
            message = f"write each one under a heading with double brackets, as [[{place[-1]}]]"
        elif kind != "value_error" and not {"database_url", "webhook", "url"} & set(place):
            message += f", not {value!r}"
        key = ".".join(str(part) for part in (*root, *place) if part != "[key]")
        yield f"{key}: {message}"


def _settings_tables(config: Config) -> Iterator[tuple[KeyPath, Table, Table]]:
    """Yield the place of each table of retrieval settings, its station's table, and itself."""
    yield ("retrieval",), {}, config.retrieval
    for name, values in config.models.items():
        yield ("models", name), {}, values
    for number, period in enumerate(config.periods):
        yield ("periods", number, "retrieval"), {}, period.retrieval
    for name, station in config.stations.items():
        yield ("stations", name, "retrieval"), {}, station.retrieval
        for number, period in enumerate(station.periods):
            place = "stations", name, "periods", number, "retrieval"
            yield place, station.retrieval, period.retrieval


def without_effect(config: Config) -> Iterator[str]:
    """Yield the full key of each configured setting that no longer has an effect."""
    for place, _, values in _settings_tables(config):
        yield from (".".join(map(str, (*place, key))) for key in WITHOUT_EFFECT if key in values)


def _settings_problems(config: Config) -> Iterator[str]:
    """Yield the errors in each table of retrieval settings, merged with the tables it overrides."""
    for place, inherited, own in _settings_tables(config):
        values = inherited | own
        if place[0] == "models" and "interval" in values:
            yield f"models.{place[1]}.interval: set it for the network or for a station"
        for name in ([str(place[1])] if place[0] == "models" else INSTRUMENTS) if values else ():
            by_model = config.models.get(name, {}) if place[0] == "stations" else {}
            try:
                Settings(**{**INSTRUMENTS[name].defaults, **config.retrieval, **by_model, **values})
            except ValidationError as error:
                yield from describe_errors(error, Settings, place)
                return


def is_station_name(name: str) -> bool:
    return bool(name.strip()) and name.isprintable() and len(name) <= 100


def _units_differ(one: StationConfig, other: StationConfig) -> bool:
    return len({one.unit_id, other.unit_id} - {None}) == 2


def _can_share(one: StationConfig, other: StationConfig) -> bool:
    return all(keys.files or keys.source for keys in (one, other)) or _units_differ(one, other)


def _can_share_line(one: StationConfig, other: StationConfig) -> bool:
    alike = (one.baud_rate, one.framing) == (other.baud_rate, other.framing)
    return alike and _units_differ(one, other)


def _station_problems(config: Config) -> Iterator[str]:
    owners: dict[Path, str] = {}
    lines: dict[str, list[str]] = {}
    # An inbox can have thousands of stations, so the first of each kind stands for the others.
    kinds: dict[Path, dict[tuple[str | None, bool], str]] = {}
    for name, station in config.stations.items():
        if not is_station_name(name):
            yield f"stations: {name!r} cannot be a station's name"
        owners.setdefault(station.inbox, name)
        earlier = kinds.setdefault(station.inbox, {})
        rivals = (n for n in earlier.values() if not _can_share(config.stations[n], station))
        if (other := next(rivals, None)) is not None:
            yield (
                f"stations.{name}.inbox: it is also the inbox of '{other}'; give each of them "
                "its own 'files', or its own 'unit_id'"
            )
        earlier.setdefault((station.unit_id, bool(station.files or station.source)), name)
        on_line = lines.setdefault(station.source, []) if station.source else []
        rivals = (n for n in on_line if not _can_share_line(config.stations[n], station))
        if (other := next(rivals, None)) is not None:
            yield (
                f"stations.{name}.source: it is also the source of '{other}'; they need the same "
                "baud_rate and framing, and each its own 'unit_id'"
            )
        on_line.append(name)
        if station.aerodrome in config.stations:
            yield f"stations.{name}.aerodrome: '{station.aerodrome}' is also the name of a station"
        if station.ancillary and station.inbox.is_relative_to(station.ancillary):
            yield f"stations.{name}.ancillary: the inbox lies inside it"
        if config.daily and config.daily.folder.is_relative_to(station.inbox):
            yield f"daily.folder: it lies inside the inbox of '{name}'"
    named = {station.aerodrome for station in config.stations.values() if station.aerodrome}
    for name in sorted(set(config.aerodromes) - named):
        yield f"aerodromes.{name}: no station has this aerodrome{suggestion(name, named)}"
    for inbox, name in owners.items():
        if outer := next((owners[parent] for parent in inbox.parents if parent in owners), None):
            yield f"stations.{name}.inbox: it lies inside the inbox of '{outer}'"


def _unknown_stations(key: str, names: list[str] | None, known: Collection[str]) -> Iterator[str]:
    for name in sorted(set(names or ()).difference(known)):
        yield f"{key}: there is no station '{name}'{suggestion(name, known)}"


def _network_problems(config: Config) -> Iterator[str]:
    ordered = sorted(config.periods, key=lambda period: period.start)
    if any(one.to > later.start for one, later in pairwise(ordered)):
        yield "periods: two of them overlap"
    known = {*config.stations, *filter(None, (keys.aerodrome for keys in config.stations.values()))}
    for number, entry in enumerate(config.notify):
        yield from _unknown_stations(f"notify.{number}.stations", entry.stations, known)


def _with_network_periods(config: Config) -> Config:
    """Return the configuration in which each station's periods include those of the network."""
    stations = {}
    for name, keys in config.stations.items():
        own = periods.merged(config.periods, keys.periods, config.retrieval | keys.retrieval)
        stations[name] = keys.model_copy(update={"periods": list(own)})
    shared = list(periods.merged(config.periods, (), config.retrieval))
    return config.model_copy(update={"stations": stations, "periods": shared})


def _realtime_problems(config: Config) -> Iterator[str]:
    if (keys := config.realtime) is None:
        return
    yield from _unknown_stations("realtime.stations", keys.stations, config.stations)
    owners: dict[object, str] = {}
    for name, station in config.stations.items():
        if any(f and keys.folder.is_relative_to(f) for f in (station.inbox, station.ancillary)):
            yield f"realtime.folder: it lies inside a folder from which '{name}' reads"
        if not keys.includes(name):
            continue
        if "bufr" in keys.formats and not station.wigos_station_id:
            yield (
                f"stations.{name}.wigos_station_id: BUFR needs this WIGOS identifier; give it, or "
                "list the other stations in realtime.stations"
            )
        identity = station.wigos_station_id or name, station.instrument_id
        if (other := owners.setdefault(identity, name)) != name:
            yield f"stations.{name}.instrument_id: its files would replace those of '{other}'"


def _origin(problem: str, origins: dict[str, str]) -> str | None:
    """Return the register's line that a problem is about, if its station has one."""
    return next(
        (at for key, at in origins.items() if problem.startswith((f"{key}.", f"{key}:"))), None
    )


def load(path: Path) -> Config:
    document = _parse(path)
    if isinstance(stations := document.get("stations"), dict):
        document["stations"] = {normalise_name(name): value for name, value in stations.items()}
    context, origins = {"folder": path.absolute().parent}, {}
    try:
        named = {key: value for key, value in document.items() if key == "stations_file"}
        file = Config.model_validate(named, context=context).stations_file
        if file and isinstance(stations := document.setdefault("stations", {}), dict):
            lines = register.add_stations(file, stations)
            origins = {f"stations.{name}": f"{file}: line {n}" for name, n in lines.items()}
        config = Config.model_validate(document, context=context)
        problems = [*_settings_problems(config), *_station_problems(config)]
        problems += _realtime_problems(config)
        problems += _network_problems(config)
        if not problems:
            config = _with_network_periods(config)
            # A period of the network can also contradict a station's own settings.
            problems = list(_settings_problems(config)) if config.periods else []
    except ValidationError as error:
        problems = list(describe_errors(error, Config))
    if problems:
        raise ConfigError("\n".join(f"{_origin(p, origins) or path}: {p}" for p in problems))
    config._folder = path.absolute().parent
    try:
        _ = config.science, config.without_station
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from error
    config._unreadable_env_file = environment.adopt(path)
    return config
