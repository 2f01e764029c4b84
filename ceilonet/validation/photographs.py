"""The time of each photograph of a mast, and the light at each border between its segments.

Light is measured in the green channel, in which red paint is darkest. The thresholds are hand-set.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from ceilonet.model.arrays import Array, Floats
from ceilonet.model.errors import ReadError
from ceilonet.text import columns
from ceilonet.validation import mast
from ceilonet.validation.mast_file import Mast, Segment

Tags = dict[str, object]  # The EXIF tags of a photograph, by name.
_TIME_STAMP = re.compile(r"((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)(?:\D?(\d\d))?")
_MAX_SHIFT = 12  # The mast is sought this far from its configured place in a photograph, pixels.
_MIN_SKY_LIGHT = 0.02  # A photograph with a darker sky was taken at night; full scale is 1.
_MIN_EXPOSURE_VALUE = 5.0  # A photograph with a lower exposure value (ISO 100) is from night-time.
_MIN_REDNESS = 2.0  # Least excess redness (R - G, 0-255) of a mast's red paint over its white.
_MAX_CLIPPED = 0.3  # Largest accepted fraction of overexposed pixels on or beside a mast segment.
_MAX_BLUR = 6.0  # A wider blur between a mast's red and white segments means a wet lens, pixels.
_MAX_SKY_DIFFERENCE = 0.2  # Largest relative difference of sky brightness left and right of a mast.
_MAX_DEPTH_DECREASE = 0.35  # A larger drop in optical depth up a mast means a wet camera lens.
_RELIABLE_DEPTH = 1.5  # Largest camera-to-mast optical depth that a photograph measures reliably.
_NEAR_FRACTION = 0.5  # Fraction of a painted mast segment used to find its edge's brightness.


@dataclass(frozen=True)
class Framing:
    """A photograph (row, column, colour) with the position of the mast's segments in it."""

    path: Path
    pixels: Array
    mast: Mast
    shift: tuple[int, int]  # The mast's offset right and down from its expected place, pixels.


@dataclass(frozen=True)
class _Borders:
    """The photographed brightness of red paint, white paint and sky at a mast's colour borders."""

    time: np.datetime64
    red: Floats
    white: Floats
    sky: Floats


def recognise(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4).startswith((b"\xff\xd8\xff", b"\x89PNG"))
    except OSError:
        return False


def _linear_light(values: Array, gamma: float | None) -> Floats:
    """Convert pixel values to light from 0 to 1, by a power law or else sRGB (IEC 61966-2-1)."""
    scaled = values / 255
    if gamma:
        return np.asarray(scaled**gamma)
    return np.where(scaled <= 0.04045, scaled / 12.92, ((scaled + 0.055) / 1.055) ** 2.4)


def _load(path: Path) -> tuple[Array, Tags]:
    from PIL import ExifTags, Image, ImageOps

    try:
        with Image.open(path, formats=("JPEG", "PNG")) as image:
            exif = image.getexif()
            numbered = dict(exif) | exif.get_ifd(ExifTags.IFD.Exif)
            tags = {ExifTags.TAGS.get(number, ""): value for number, value in numbered.items()}
            return np.asarray(ImageOps.exif_transpose(image).convert("RGB")), tags
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise ReadError(f"it cannot be read as a picture: {error}") from None


def _time(path: Path, tags: Tags, default_zone: str) -> np.datetime64:
    """Return a photograph's time from EXIF DateTimeOriginal, its file name or EXIF DateTime."""
    original = tags.get("DateTimeOriginal"), str(tags.get("OffsetTimeOriginal", "")).strip("\0 :")
    for text, offset in (original, (path.name, ""), (tags.get("DateTime"), "")):
        if match := _TIME_STAMP.search(str(text)):
            try:
                year, month, day, hour, minute, second = (int(n or 0) for n in match.groups())
                zone = columns.parse_zone(offset or default_zone)
                taken = datetime(year, month, day, hour, minute, second, tzinfo=zone)
                return np.datetime64(int(taken.timestamp()), "s")
            except ValueError:
                continue
    raise ReadError("neither its EXIF nor its name holds a time such as 20240615_120000")


def _exposure_value(tags: Tags) -> float:
    """Return the exposure value log2(N^2 / t) - log2(ISO / 100); infinite without EXIF tags."""
    try:
        names = "FNumber", "ExposureTime", "ISOSpeedRatings"
        stop, time, iso = (float(str(tags[name])) for name in names)
    except (KeyError, ValueError):
        return np.inf
    valid = stop > 0 and time > 0 and iso > 0
    return float(np.log2(stop**2 / time * 100 / iso)) if valid else np.inf


def _crop(pixels: Array, segment: Segment, dx: int, dy: int, inset: int = 0) -> Array:
    left, top, right, bottom = np.add(segment.box, (dx + inset, dy, dx - inset, dy)).clip(0)
    return pixels[top:bottom, left:right]


def _find_shift(pixels: Array, layout: Mast) -> tuple[int, int]:
    """Return how far the mast has moved in a photograph, in pixels, by finding its red paint."""
    from scipy.ndimage import uniform_filter  # The import is slow, and only photographs need it.

    (rows, cols, _), span = pixels.shape, 2 * _MAX_SHIFT + 1
    if any(segment.box[2] > cols or segment.box[3] > rows for segment in layout.segments):
        raise ReadError(f"the segments lie outside its {cols} by {rows} pixels")
    padded, redness = np.pad(pixels, ((_MAX_SHIFT,) * 2, (_MAX_SHIFT,) * 2, (0, 0))), []
    for left, top, right, bottom in (segment.box for segment in layout.segments):
        area = padded[top : bottom + span - 1, left : right + span - 1].astype(float)
        means = uniform_filter(area[..., 0] - area[..., 1], (bottom - top, right - left))
        redness.append(means[(bottom - top) // 2 :, (right - left) // 2 :][:span, :span])
    sign = np.array([-1 if segment.colour == "red" else 1 for segment in layout.segments[:-1]])
    score = (sign[:, None, None] * np.diff(redness, axis=0)).mean(axis=0)
    if score.max() < _MIN_REDNESS:
        raise ReadError("no red segment is seen: dense fog, a wet lens, or the camera has turned")
    # If several positions of the mast in the photograph fit equally well, their mean is taken.
    best = np.argwhere(score >= 0.99 * score.max()) - _MAX_SHIFT
    if (np.abs(best).min(axis=0) == _MAX_SHIFT).any():
        raise ReadError(f"the camera has moved by {_MAX_SHIFT} pixels or more")
    dy, dx = np.round(best.mean(axis=0)).astype(int).tolist()
    return dx, dy


def _extrapolate_to_border(light: Floats) -> float:
    """Extrapolate the brightness of a painted mast segment to its edge, skipping blurred pixels."""
    skipped = min(max(len(light) // 10, 2), len(light) // 3)
    rows = np.arange(skipped, max(int(len(light) * _NEAR_FRACTION), skipped + 2))
    if len(rows) < 5 or light[rows].min() <= 0:
        return float(light[rows].mean())
    return float(np.polynomial.polynomial.polyfit(rows + 0.5, light[rows], 1)[0])


def _measure_borders(framing: Framing, time: np.datetime64) -> _Borders:
    layout, green, (dx, dy) = framing.mast, framing.pixels[..., 1], framing.shift
    borders = []
    for lower, upper in pairwise(layout.segments):
        width = lower.box[2] - lower.box[0]
        crops = [_crop(green, segment, dx, dy, width // 4) for segment in (lower, upper)]
        if not all(len(crop) > 3 and crop.size for crop in crops):
            raise ReadError("the camera has moved, and a segment has left the picture")
        below, above = (_linear_light(crop, layout.gamma).mean(axis=1) for crop in crops)
        pair = _extrapolate_to_border(below), _extrapolate_to_border(above[::-1])
        red, white = pair if lower.colour == "red" else pair[::-1]
        sides = (_crop(green, upper, dx + side * 3 * width, dy) for side in (-1, 1))
        beside = [side[-max(len(side) // 3, 1) :] for side in sides if side.size]
        sky = [float(np.median(_linear_light(side, layout.gamma))) for side in beside] or [np.nan]
        steepest = np.abs(np.diff(np.append(above[len(above) // 2 :], below[: len(below) // 2])))
        blur = abs(np.median(above) - np.median(below)) / max(steepest.max(), 1e-9)
        sky_difference = np.ptp(sky) / max(np.mean(sky), 1e-9)
        clipped = max((part >= 254).mean() for part in (*crops, *beside))
        borders.append((red, white, np.mean(sky), blur, sky_difference, clipped))
    red, white, sky, blur, sky_difference, clipped = np.array(borders).T
    # The sky is judged beside the upper two thirds of the mast, as trees may stand behind the rest.
    high = slice(len(sky) // 3, None)
    if np.isnan(sky).any() or max(clipped) > _MAX_CLIPPED:
        raise ReadError("the sky beside the mast is overexposed, or not in the picture")
    distinct = mast.contrast(red, white) > 0.5 * mast.contrast(red, white).max()
    if np.median(blur[distinct]) > _MAX_BLUR or max(sky_difference[high]) > _MAX_SKY_DIFFERENCE:
        raise ReadError("the lens is wet or misted: the mast is blurred, or the sky blotched")
    return _Borders(time, red, white, np.maximum(sky, 0.7 * np.median(sky[high])))


def _measure(path: Path, layout: Mast, first: list[Framing], timed: bool = True) -> _Borders:
    """Measure a mast's brightness in a photograph. `first` keeps the first one for plotting."""
    pixels, tags = _load(path)
    if not first:
        first.append(Framing(path, pixels, layout, (0, 0)))
    time = _time(path, tags, layout.timezone) if timed else np.datetime64("NaT", "s")
    sky = np.percentile(_linear_light(pixels[::8, ::8, 1], layout.gamma), 75)
    if sky < _MIN_SKY_LIGHT or _exposure_value(tags) < _MIN_EXPOSURE_VALUE:
        raise ReadError("it was taken at night")
    framing = Framing(path, pixels, layout, _find_shift(pixels, layout))
    if first[0].path == path:
        first[0] = framing
    return _measure_borders(framing, time)


def _sighting(borders: _Borders, clear_contrast: Floats, layout: Mast) -> mast.MastProfile:
    height = np.array([(a.top_m + b.bottom_m) / 2 for a, b in pairwise(layout.segments)])
    slant = -np.log(mast.transmittance(borders.red, borders.white, borders.sky, clear_contrast))
    # Slant optical depth is made vertical by assuming the same mean extinction along both paths.
    depth = slant / np.hypot(layout.distance_m, height - layout.camera_height_m) * height
    monotonic = np.maximum.accumulate(depth)
    if (monotonic - depth)[slant < _RELIABLE_DEPTH].max(initial=0) > _MAX_DEPTH_DECREASE:
        raise ReadError("a drop on the lens, or a shred of cloud, hides a lower segment")
    return mast.MastProfile(borders.time, height, borders.red, borders.white, monotonic)


def read(
    paths: Sequence[Path], layout: Mast
) -> tuple[list[mast.MastProfile], Framing | None, list[ReadError]]:
    """Return a mast's profile from each usable photograph, a photograph to plot, and the errors."""
    first: list[Framing] = []
    measured, declined, sightings = {}, [], {}
    for path in paths:
        try:
            if not (layout.clear and path.resolve() == layout.clear.resolve() and len(paths) > 1):
                measured[path] = _measure(path, layout, first)
        except ReadError as error:
            declined.append(ReadError(error.cause, path))
    if layout.clear:
        try:
            borders = _measure(layout.clear, layout, first, timed=False)
        except ReadError as error:
            raise ReadError(error.cause, layout.clear) from None
        clear_contrast = mast.contrast(borders.red, borders.white)
    else:  # With no clear-air photograph, the mast's highest contrast seen stands for clear air.
        contrasts = (mast.contrast(b.red, b.white).max() for b in measured.values())
        clear_contrast = np.array(max(contrasts, default=1))
    for path, borders in measured.items():
        try:
            sightings[borders.time] = _sighting(borders, clear_contrast, layout)
        except ReadError as error:
            declined.append(ReadError(error.cause, path))
    return [sightings[time] for time in sorted(sightings)], next(iter(first), None), declined
