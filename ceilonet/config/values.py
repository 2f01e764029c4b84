"""The types of the configuration's values, with the checks and the error message of each."""

import os
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
)

from ceilonet.model.errors import suggestion
from ceilonet.model.instrument import instruments
from ceilonet.readers.telegrams import stamps
from ceilonet.text.decoding import normalise_name


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("should be a path in quotes")
    base: Path = (info.context or {}).get("folder", Path.cwd())
    return Path(os.path.normpath(base / os.path.expanduser(value)))  # noqa: PTH111


def _model_name(value: str) -> str:
    models = {instruments.normalised_name(name): name for name in instruments.INSTRUMENTS}
    if (letters := instruments.normalised_name(value)) not in models:
        raise ValueError(f"'{value}' is not a known model{suggestion(value, models.values())}")
    return models[letters]


def _time_zone(value: str) -> str:
    try:
        ZoneInfo(value)
    except (KeyError, ValueError, OSError):
        zones = (zone for zone in available_timezones() if "/" in zone)
        hint = suggestion(value, zones, listing=False)
        # No time zone is suggested for an abbreviation such as CEST: similar names would mislead.
        if value.isalpha() and len(value) <= 5 and (value.isupper() or not hint):
            hint = "; an abbreviation does not say when summer time applies"
        message = f"'{value}' is not a time zone such as Europe/Berlin or Etc/GMT-1{hint}"
        raise ValueError(message) from None
    return value


def _stamp_format(value: str) -> str:
    stamps.pattern(value)
    return value


def _digits_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _http_url(value: SecretStr) -> SecretStr:
    if not re.fullmatch(r"https?://[^\s/]+\S*", value.get_secret_value()):
        raise ValueError("should be an address that starts with http:// or https://")
    return value


def _is_address(value: str, scheme: str = "") -> bool:
    match = re.fullmatch(scheme + r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", value)
    return match is not None and int(match[2]) <= 65535


def _host_and_port(value: str) -> str:
    if not _is_address(value):
        raise ValueError("should be an address and a port, such as 127.0.0.1:8642")
    return value


def _source(value: str) -> str:
    if not (_is_address(value, "socket://") or re.fullmatch(r"/[^\0]+", value)):
        raise ValueError("should be socket://HOST:PORT, or a serial device such as /dev/ttyUSB0")
    return value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _epoch_seconds(value: object) -> int:
    """Return seconds since 1970 for a TOML date or time, quoted or not. The default zone is UTC."""
    try:
        time = datetime.fromisoformat(str(value).strip() if isinstance(value, str | date) else "")
    except ValueError:
        raise ValueError("should be a date or a time, such as 2024-06-15T12:00:00Z") from None
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


Location = Annotated[Path, BeforeValidator(_path)]  # A path relative to the configuration file.
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Altitude = Annotated[float, Field(ge=-500, le=9000)]
ClockOffset = Annotated[float, Field(ge=-1e10, le=1e10)]
ModelName = Annotated[str, AfterValidator(_model_name)]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(normalise_name)]
Identifier = Annotated[str, BeforeValidator(_digits_as_text)]
WigosId = Annotated[str, Field(pattern=r"^\d+-\d+-\d+-[0-9A-Za-z]{1,16}$")]
#: Free text by name. Each name must also suit an attribute of a NetCDF file.
Attributes = dict[
    Annotated[str, Field(pattern=r"^[^\W_]([\w .()-]{0,98}[\w)])?$")],
    Annotated[Identifier, Field(pattern=r"^[^\x00]*$")],
]
Instant = Annotated[int, BeforeValidator(_epoch_seconds)]  # A time, in seconds since 1970.
TimeZone = Annotated[str, AfterValidator(_time_zone)]
StampFormat = Annotated[str, AfterValidator(_stamp_format)]
LineAddress = Annotated[str, AfterValidator(_source)]
HostAndPort = Annotated[str, AfterValidator(_host_and_port)]
HttpUrl = Annotated[SecretStr, Field(strict=False), AfterValidator(_http_url)]
OneOrSeveral = BeforeValidator(_as_list)  # A single text stands for a list of one.
Patterns = Annotated[list[Annotated[str, Field(min_length=1)]], OneOrSeveral]
