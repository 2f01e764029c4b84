"""How long the sun has been up, at any longitude and through polar day and night."""

from datetime import UTC, datetime

import numpy as np
from astral import Observer
from astral.sun import elevation

from ceilonet.arrays import Floats, Ints, Times

_STEP = 900
#: The sun's history is followed this far back, s; a longer day counts as this long.
MEMORY = 16 * 3600


def _elevations(steps: Ints, latitude: float, longitude: float) -> Floats:
    observer = Observer(latitude, longitude)
    moments = (datetime.fromtimestamp(step * _STEP, UTC) for step in steps.tolist())
    return np.array([elevation(observer, moment, with_refraction=False) for moment in moments])


def daylight(time: Times, latitude: float, longitude: float) -> Floats:
    """Seconds for which the sun has been above the horizon without a break; 0 at night."""
    seconds = time.astype("datetime64[s]").astype(np.int64)
    history = seconds[:, None] // _STEP + 1 - np.arange(MEMORY // _STEP + 2)
    steps, index = np.unique(history, return_inverse=True)
    height = _elevations(steps, latitude, longitude)[index.reshape(history.shape)]

    # Column 0 is the step just after each time; the columns run back from there.
    rows = np.arange(len(seconds))
    now = height[:, 1] + (height[:, 0] - height[:, 1]) * (seconds % _STEP) / _STEP
    dark = height[:, 1:] <= 0
    last_dark = dark.argmax(axis=1) + 1
    below, above = height[rows, last_dark], height[rows, last_dark - 1]
    sunrise = (history[rows, last_dark] - below / np.maximum(above - below, 1e-9)) * _STEP
    since = np.where(dark.any(axis=1), np.clip(seconds - sunrise, 0, MEMORY), MEMORY)
    return np.where(now > 0, since, 0.0)
