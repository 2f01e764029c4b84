"""The TOML file that describes a mast and the position of its segments in the photographs."""

import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from ceilonet.model.errors import ConfigError, ReadError
from ceilonet.text import columns, decoding

Metres = Annotated[float, Field(ge=0, le=20_000)]
Pixel = Annotated[int, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Segment(_Strict):
    colour: Literal["red", "white"]
    bottom_m: Metres  # Height above ground of the lower end of a painted segment of the mast.
    top_m: Metres
    box: tuple[Pixel, Pixel, Pixel, Pixel]  # Pixel bounds of a segment: left, top, right, bottom.

    @model_validator(mode="after")
    def _check_extent(self) -> Self:
        left, top, right, bottom = self.box
        if right <= left or bottom < top + 6 or self.top_m <= self.bottom_m:
            raise ValueError(
                "a box is [left, top, right, bottom] and 6 pixels high or more; top_m > bottom_m"
            )
        return self


class Mast(_Strict):
    distance_m: Annotated[Metres, Field(gt=0)]
    segments: Annotated[list[Segment], Field(min_length=3)]
    camera_height_m: Metres = 0
    timezone: str = "UTC"  # Time zone of the camera's clock, for times that have no offset.
    #: The exponent that converts pixel values to light. Without it, the sRGB curve is used.
    gamma: Annotated[float, Field(ge=1, le=3)] | None = None
    clear: Path | None = None  # A photograph of the mast in clear air under an overcast sky.

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            columns.parse_zone(name)
        except ReadError as error:
            raise ValueError(error.cause) from None
        return name

    @field_validator("segments")
    @classmethod
    def _check_order(cls, segments: list[Segment]) -> list[Segment]:
        segments = sorted(segments, key=lambda segment: segment.bottom_m)
        for lower, upper in pairwise(segments):
            if lower.colour == upper.colour or upper.box[3] >= lower.box[3]:
                raise ValueError(
                    f"at {upper.bottom_m:g} m the colour must change, and the box must lie higher"
                )
        return segments


def read(path: Path) -> Mast:
    """Return the mast that a TOML file describes, or raise a ConfigError that names the fault."""
    try:
        mast = Mast.model_validate(tomllib.loads(decoding.read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: it is not valid TOML: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        raise ConfigError(f"{path}: {where}: {cause}") from None
    return mast.model_copy(update={"clear": mast.clear and path.parent / mast.clear})
