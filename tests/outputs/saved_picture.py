"""Reading of a saved quicklook from its pixels alone, without matplotlib's help."""

import numpy as np
from PIL import Image

CLOUD = (253, 231, 37)  # The colour at the top of the backscatter scale.
NO_DATA = (217, 217, 217)
MIXING_HEIGHT = (255, 77, 77)
CLOUD_BASE = (0, 0, 0)
FRAME = 2  # Width of the black frame and its blurred edge, in pixels.


def _long_runs(mask):
    """Return a slice for each run of more than 100 true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first + FRAME, stop - FRAME) for first, stop in edges if stop - first > 100]


def panels(path):
    """Return the pixels (height, time, RGB) of each time-height panel, with the ground first."""
    pixels = np.asarray(Image.open(path).convert("RGB"))
    painted = (pixels < 250).any(axis=2)
    result = []
    for rows in _long_runs(painted.mean(axis=1) > 0.6):
        (columns,) = _long_runs(painted[rows].mean(axis=0) > 0.3)
        result.append(pixels[rows, columns][::-1])
    return result


def places(panel, colour, hours, top):
    """Return the hour and the height in m of each pixel of this colour, given the axes' limits."""
    row, column = np.nonzero((np.abs(panel - np.array(colour)) < 12).all(axis=2))
    height, width = np.add(panel.shape[:2], 2 * FRAME - 1)
    return np.interp(column + FRAME, (0, width), hours), (row + FRAME) / height * top


def colours_at(path, heights, top):
    """Return the colour at each height in m, a quarter of the way across a single panel."""
    pixels = np.asarray(Image.open(path).convert("RGB"))
    upper, lower = np.flatnonzero((pixels < 30).all(axis=2).mean(axis=1) > 0.6)[[0, -1]]
    rows = np.interp(heights, (0, top), (lower, upper)).astype(int)
    return [tuple(pixels[row, pixels.shape[1] // 4].tolist()) for row in rows]
