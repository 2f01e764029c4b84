"""The receiver, which adds overlap errors, background and noise to the attenuated backscatter."""

import numpy as np
from numpy.typing import NDArray

from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.sky.sun import DAY

REFERENCE_RANGE = 1000.0  # Range for which a lidar's noise is stated, m.
REFERENCE_TIME = 30.0  # Averaging time for which a lidar's noise is stated, s.
REFERENCE_TEMPERATURE = 300.0  # Housing temperature for which a lidar's overlap is stated, K.
MIN_OVERLAP = 5e-5  # Overlap at zero range, where only stray light reaches the detector.


def overlap(lidar: Lidar) -> Floats:
    """Return the overlap function 1 - exp(-(r / r0)^p) above a small floor, shape (gate,)."""
    geometric = -np.expm1(-((lidar.range / lidar.overlap_m) ** lidar.overlap_steepness))
    return np.asarray(MIN_OVERLAP + (1 - MIN_OVERLAP) * geometric)


def background_noise(lidar: Lidar, sunshine: Floats) -> Floats:
    """Return the background noise (time,) in m-1 sr-1, whose variance is linear in sunshine."""
    return np.sqrt(lidar.night_noise**2 + (lidar.day_noise**2 - lidar.night_noise**2) * sunshine)


def noise_level(lidar: Lidar, attenuated: Floats, sunshine: Floats, step_s: float) -> Floats:
    """Return the standard deviation of the signal's noise (time, gate), in m-1 sr-1.

    The variance is (b^2 g^2 + q beta g) 30 s / step, where g = (r / 1 km)^2 / overlap is the gain
    of the range and overlap corrections, b the background noise and q one photon's backscatter.
    """
    gain = (lidar.range / REFERENCE_RANGE) ** 2 / overlap(lidar)
    background = (background_noise(lidar, sunshine)[:, None] * gain) ** 2
    shot = lidar.photon_backscatter * gain * attenuated
    return np.asarray(lidar.noise * np.sqrt((background + shot) * (REFERENCE_TIME / step_s)))


def unit_noise(lidar: Lidar, seed: int, seconds: Floats) -> Floats:
    """Return Gaussian noise of unit variance (time, gate), filtered by the receiver's response."""
    kernel = np.array(lidar.noise_kernel) / np.linalg.norm(lidar.noise_kernel)
    size = lidar.gates + kernel.size - 1
    # Noise is seeded per time stamp, so a profile is the same whichever period is simulated.
    white = (generator(seed, lidar.name, int(stamp)).standard_normal(size) for stamp in seconds)
    return np.array([np.convolve(profile, kernel, mode="valid") for profile in white])


def housing_temperature(sunshine: Floats, random: Fluctuations) -> Floats:
    """Return the temperature in the housing (time,), in K, from solar heating and the weather."""
    return REFERENCE_TEMPERATURE - 8 + 10 * sunshine + 3 * random.series("housing", 4 * DAY)


def measured_signal(
    lidar: Lidar, attenuated: Floats, sunshine: Floats, random: Fluctuations, step_s: float
) -> NDArray[np.float32]:
    """Return the range-corrected signal (time, gate) with all errors, in the instrument's unit."""
    measured = attenuated * (1 + lidar.overlap_error * (1 - overlap(lidar)))
    amplitude, centre, width = lidar.artefact
    measured *= 1 + amplitude * np.exp(-0.5 * ((lidar.range - centre) / width) ** 2)
    if lidar.overlap_ratio:
        error = np.log(np.interp(lidar.range, *np.array(lidar.overlap_ratio).T))
        warming = housing_temperature(sunshine, random)[:, None] - REFERENCE_TEMPERATURE
        measured *= np.exp(error + lidar.per_kelvin * warming * error / error[abs(error).argmax()])
    if lidar.background:
        drift = 1 + lidar.background_change * random.series("background", DAY)
        measured += drift[:, None] * np.interp(lidar.range, *np.array(lidar.background).T)
    measured += lidar.offset * (lidar.range / REFERENCE_RANGE) ** 2
    if lidar.noise:
        deviation = noise_level(lidar, attenuated, sunshine, step_s)
        measured += deviation * unit_noise(lidar, random.seed, random.seconds)
    return (lidar.constant * measured).astype(np.float32)
