"""Photographs of a mast, rendered along each line of sight without code from the analysis."""

import numpy as np
from PIL import Image, ImageFilter

WIDTH, HEIGHT, DISTANCE, TOP, BAND = 160, 900, 178.0, 320.0, 20.0
LEFT, RIGHT = 72, 88
TILT = np.radians(30)  # Elevation angle of the camera's axis.
FOCUS = 690.0  # Focal length of the camera, pixels.
NOISE = np.random.default_rng(1).normal(1, 0.01, (HEIGHT, WIDTH, 3)).astype(np.float32)
RED, WHITE = np.array([0.42, 0.05, 0.04]), np.array([0.72, 0.72, 0.70])


def row_of(height):
    return HEIGHT / 2 - FOCUS * np.tan(np.arctan2(height, DISTANCE) - TILT)


def extinction(height, base, density=0.02, ramp=40, mist=1e-4):
    return mist + density * np.clip((height - base) / ramp, 0, 1)


def true_base(**sky):
    """Return the height at which the slant optical range (Goersdorf et al., eq. 4) is 1000 m."""
    height = np.arange(0.25, 1000, 0.5)
    depth = np.cumsum(extinction(height, **sky)) * 0.5
    return height[np.argmax(height * np.sqrt(np.maximum((3 / depth) ** 2 - 1, 0)) <= 1000)]


def mast_file(**keys):
    lines = [f"distance_m = {DISTANCE}", *(f"{key} = {value!r}" for key, value in keys.items())]
    for n, bottom in enumerate(np.arange(0, TOP, BAND)):
        box = [LEFT, round(row_of(bottom + BAND)), RIGHT, round(row_of(bottom))]
        lines += ["[[segments]]", f"colour = '{('red', 'white')[n % 2]}'", f"box = {box}"]
        lines += [f"bottom_m = {bottom}", f"top_m = {bottom + BAND}"]
    return "\n".join(lines)


def photograph(path, exposure=0.6, light=0.8, shift=(0, 0), blur=0.6, tags=None, **sky):
    """Render and save a photograph. `light` is the mast's illumination relative to the sky."""
    rows = np.arange(HEIGHT) + 0.5 - shift[1]
    angle = TILT + np.arctan((HEIGHT / 2 - rows) / FOCUS)
    height = DISTANCE * np.tan(angle)
    along = np.linspace(0, 1, 400)[:, None] * height.clip(0)
    seen = np.exp(-extinction(along, **sky).mean(axis=0) * DISTANCE / np.cos(angle))[:, None]
    air = (0.75 + 0.25 * np.sin(angle))[:, None] * [0.97, 1.0, 1.03]
    paint = np.where((height // BAND % 2 == 0)[:, None], RED, WHITE) * light
    picture = np.repeat(air[:, None].astype(np.float32), WIDTH, axis=1)
    standing = (height > 0) & (height < TOP)
    columns = slice(LEFT + shift[0], RIGHT + shift[0])
    picture[standing, columns] = (paint * seen + air * (1 - seen))[standing, None]
    picture *= exposure * NOISE
    coded = np.where(picture < 0.0031308, 12.92 * picture, 1.055 * picture ** (1 / 2.4) - 0.055)
    image = Image.fromarray((255 * coded.clip(0, 1)).round().astype(np.uint8))
    exif = Image.Exif()
    exif.get_ifd(0x8769).update(tags or {})
    image.filter(ImageFilter.GaussianBlur(blur)).save(path, exif=exif, quality=90, compress_level=0)
    return path
