"""One day of the slab model, from a random place and weather to a ceilometer's profiles."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.simulation.arrays import Floats, Mask, fraction_below
from ceilonet.simulation.climates import CLIMATES, climate_day
from ceilonet.simulation.forward import bin_centres, observe, time_stamps
from ceilonet.simulation.instruments import receiver
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.randomness import Fluctuations, generator
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky import molecules
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer
from ceilonet.simulation.sky.clouds import DROPLET_LIDAR_RATIO, Hydrometeors
from ceilonet.simulation.sky.scene import Scene, Site
from ceilonet.simulation.sky.sun import DAY, HOUR
from ceilonet.simulation.slab import aerosol, clouds, dynamics, instrument, noise, texture
from ceilonet.simulation.slab.aerosol import LEVELS, SPACING
from ceilonet.simulation.slab.dynamics import STEP
from ceilonet.simulation.slab.weather import Weather, either, log_uniform, uniform

NEW_YEAR = np.datetime64("2024-01-01")  # First day of the year in which days are simulated.
FEATURELESS = 0.1  # Probability of haze that has no structure at all, for some or all of a day.
MIN_CONTRAST = 0.04  # Least relative step in backscatter that makes a layer top visible.
MIN_STREAKS = 0.025  # Least relative amplitude of turbulent streaks whose end makes a top visible.
MIN_SNR = 2.5  # Least signal-to-noise ratio, over an hour, that makes a layer top visible.
MOLECULAR_CROSS_SHARE = 0.01  # Cross-polarised share of the backscatter of molecules and droplets.

_LATITUDE = either(0.08, uniform(62, 82), either(0.15, uniform(0, 30), uniform(30, 62)))  # Degrees.
_ALTITUDE = either(0.15, uniform(700, 3000), uniform(0, 700))  # Height of the site above sea, m.
_HAZE_SHAPE = either(0.7, uniform(1, 1), uniform(1, 1.3))  # Power of height in featureless haze.
_HAZE_SCALE = log_uniform(250, 30_000)  # Scale height of haze without structure, m.


@dataclass(frozen=True)
class SlabDay:
    simulation: Simulation
    weather: Weather | None  # None for a day of a painted climate.
    #: Whether the mixing layer's top leaves a trace in the signal, for each profile.
    visible: Mask
    #: Measured volume depolarisation ratio (time, gate), if the instrument has that channel.
    depolarisation: Floats | None


def _at_times(values: Floats, steps: Floats, seconds: Floats) -> Floats:
    """Return values (step, level) interpolated linearly to other times."""
    index = np.minimum((seconds - steps[0]) / STEP, len(steps) - 1.001)
    whole, values = index.astype(int), values.astype(np.float32)
    weight = (index - whole).astype(np.float32)[:, None]
    return np.asarray(values[whole] + weight * (values[whole + 1] - values[whole]))


def _at_heights(values: Floats, height: Floats) -> Floats:
    """Return values (time, level) interpolated linearly to heights (time, any) in m."""
    index = np.clip(height / SPACING - 0.5, 0, len(LEVELS) - 1.001).astype(np.float32)
    whole = index.astype(int)
    flat = whole + len(LEVELS) * np.arange(len(values))[:, None]
    below, above = values.take(flat), values.take(flat + 1)
    return np.asarray(below + (index - whole).astype(np.float32) * (above - below))


def _visible(sim: Simulation, smooth: Floats, top: Floats, streaks: Floats, cloudy: Mask) -> Mask:
    """Return whether a step, the end of turbulent streaks or a cloud marks each layer top.

    `smooth` (time, level) is the particle backscatter without texture, and `top` is on its levels.
    A step counts as far as it exceeds the thinning of the air on both of its sides.
    """
    half = np.maximum(0.15 * top, 75)
    air = molecules.extinction(sim.site.altitude + sim.mlh, sim.lidar.wavelength)
    air /= molecules.LIDAR_RATIO
    samples = _at_heights(smooth, top[:, None] + half[:, None] * [-3, -1, 1, 3]) + air[:, None]
    lower, across, upper = -np.diff(samples, axis=1).T
    step = np.abs(across - np.median([0 * lower, lower, upper], axis=0))
    gate = np.minimum(sim.mlh / sim.lidar.gate_m, sim.lidar.gates - 1).astype(int)
    sigma = receiver.noise_level(sim.lidar, np.zeros(1), sim.sunshine, HOUR)
    sigma = sigma[np.arange(len(sim)), gate] * np.sqrt(2 * sim.lidar.gate_m / half)
    marked = step > np.maximum(MIN_CONTRAST * samples[:, 1], MIN_SNR * sigma)
    marked |= (streaks > MIN_STREAKS) & (streaks * samples[:, 1] > 2 * MIN_SNR * sigma)
    marked = (marked | cloudy) & (sim.mlh < sim.height[-1])
    # A top stays visible while its contrast passes briefly through zero.
    return np.convolve(marked, np.ones(round(HOUR / 2 / sim.step_s) + 1), "same") > 0


def _depolarisation(sim: Simulation, cross_share: Floats, rng: np.random.Generator) -> Floats:
    """Return the noisy volume depolarisation ratio (time, gate) for the particles' cross share."""
    lidar, particles = sim.lidar, sim.particle_backscatter
    air = molecules.extinction(sim.site.altitude + sim.height, lidar.wavelength)
    share = cross_share * particles / (particles + air / molecules.LIDAR_RATIO)
    share = MOLECULAR_CROSS_SHARE + np.where(sim.height > sim.cloud_base[:, None], 0, share)
    sigma = lidar.constant * receiver.noise_level(lidar, particles, sim.sunshine, sim.step_s)
    cross = share * sim.signal + sigma * rng.standard_normal(share.shape) / np.sqrt(2)
    return np.asarray(cross / (sim.signal - cross), np.float32)


def _featureless(seconds: Floats, height: Floats, rng: np.random.Generator) -> tuple[Mask, Floats]:
    """Return when haze without any layer replaces the air, and its relative aerosol (height,)."""
    when = np.full(len(seconds), rng.random() < 0.6) | (noise.series(rng, seconds, DAY / 2, 1) > 0)
    return when, np.exp(-((height / _HAZE_SCALE(rng)) ** _HAZE_SHAPE(rng))) * rng.uniform(0.7, 1.5)


def _sky(
    weather: Weather,
    top: Floats,
    cover: Floats,
    updraught: Floats,
    seconds: Floats,
    rng: np.random.Generator,
) -> tuple[Hydrometeors, Floats]:
    """Return all cloud and precipitation, and the base (time,) of the lowest water cloud in m."""
    capping = clouds.capping_cloud(top, cover, updraught, seconds, rng)
    free = [clouds.free_cloud(seconds, rng) for _ in range(rng.poisson(weather.free_clouds))]
    water = [cloud for cloud in (capping, *free) if cloud.lidar_ratio == DROPLET_LIDAR_RATIO]
    falling = [slab for cloud in water for slab in clouds.precipitation(cloud, seconds, rng)]
    base = np.fmin.reduce([cloud.visible_base for cloud in water])
    return Hydrometeors(capping, others=(*free, *falling)), base


def _observed(
    weather: Weather, lidar: Lidar, site: Site, random: Fluctuations, hazy: bool
) -> SlabDay:
    """Return a day of this weather as the lidar sees it. With `hazy`, it loses its structure."""
    rng, seconds, centres = generator(random.seed, "slab"), random.seconds, bin_centres(lidar)
    steps = seconds[-1] + np.arange(-2 * DAY, STEP, STEP)  # The first of the two days is spin-up.
    today = slice(len(steps) // 2, None)
    layer = dynamics.evolve(weather, site, steps, rng)
    cover = clouds.capping_cover(weather, layer, rng)
    air = aerosol.budget(weather, layer, cover, rng)
    smooth = aerosol.with_entrainment_zone(air.backscatter[today], weather)
    patterned = smooth * np.exp(texture.slow(weather, layer, today, rng))

    # Streaks are air from the ground and from above the layer, so they need the two to differ.
    streaks = weather.streaks * layer.turbulence * np.sqrt(aerosol.contrast(weather, layer))
    top, stretch, turbulence, streaks, cover, collapsing = (
        np.interp(seconds, steps, values)
        for values in (
            layer.height,
            layer.stretch,
            layer.turbulence,
            streaks,
            cover,
            layer.collapsing,
        )
    )
    stretch *= np.exp(rng.uniform(0.003, 0.03) * noise.series(rng, seconds, 1.5 * HOUR))
    updraught = noise.series(rng, seconds, rng.uniform(400, 1500), 3)
    overshoot, mean_height = weather.thermals * turbulence * updraught, top * stretch
    # A thermal lifts the air around the top, and leaves the air far above it.
    lifted = np.clip(3 - 2 * centres / (mean_height * (1 + overshoot))[:, None], 0, 1)
    waves = texture.displacement(weather, centres, mean_height, seconds, rng)
    level = centres / (stretch[:, None] * (1 + overshoot[:, None] * lifted + waves))

    def at_bins(values: Floats) -> Floats:
        return _at_heights(_at_times(values, steps[today], seconds), level)

    inside = fraction_below(top, level, np.maximum(weather.entrainment_zone * top, 40))
    pattern = texture.streaks(level / top[:, None], updraught, seconds, rng)
    particles = at_bins(patterned) * np.exp(streaks[:, None] * inside * pattern)
    featureless, haze = _featureless(seconds, centres, rng)
    particles[featureless := featureless & hazy] = haze

    sky, base = _sky(weather, mean_height, cover, updraught, seconds, rng)
    unbounded = np.where(sky.cloud.present, sky.cloud.base, mean_height * (1 + overshoot))
    truth = BoundaryLayer(mean_height, np.fmin(unbounded, base), np.nan * top, collapsing > 0)
    scene = Scene(lidar_ratio=rng.uniform(20, 65), humidity=rng.uniform(2e-3, 16e-3))
    step_s = int(seconds[1] - seconds[0])
    sim = observe(lidar, site, scene, random, step_s, truth, weather.backscatter * particles, sky)
    sim = replace(sim, cloud_base=base)

    smooth = weather.backscatter * _at_times(smooth, steps[today], seconds)
    visible = _visible(sim, smooth, top, streaks, base <= unbounded) & ~featureless
    if not lidar.depolarisation:
        return SlabDay(sim, weather, visible, None)
    cross_share = at_bins(air.cross_share[today])[:, -lidar.gates :]
    cross_share[featureless] = cross_share[0, 0]
    cross = smooth * _at_times(air.cross_share[today], steps[today], seconds)
    visible |= _visible(sim, cross, top, 0 * streaks, base <= unbounded) & ~featureless
    return SlabDay(sim, weather, visible, _depolarisation(sim, cross_share, rng))


def _degraded(day: SlabDay, seconds: Floats, rng: np.random.Generator) -> SlabDay:
    sim = day.simulation
    signal = instrument.degraded(sim.signal, sim.lidar.range, seconds, rng)
    gate = np.searchsorted(sim.height[:-1], sim.mlh)  # A top that is zeroed leaves no trace.
    kept = np.convolve(signal[np.arange(len(sim)), gate - 1] != 0, np.ones(9) / 9, "same") > 0.5
    return replace(day, simulation=replace(sim, signal=signal), visible=day.visible & kept)


def slab_day(
    seed: int,
    lidar: Lidar | None = None,
    site: Site | None = None,
    date: np.datetime64 | None = None,
    step_s: int | None = None,
    **given: float,
) -> SlabDay:
    """Return one simulated UTC day. The seed determines whatever is not given.

    `given` holds parameters of `Weather`. An instrument that is given gets no further faults.
    """
    rng = generator(seed, "setting")
    latitude = _LATITUDE(rng) * rng.choice([-1, 1])
    site = site or Site(latitude, rng.uniform(-180, 180), _ALTITUDE(rng))
    start = NEW_YEAR + int(rng.integers(366)) if date is None else date
    seconds = time_stamps(start, 24, step_s or int(rng.choice(instrument.CADENCES)))
    if hazy := not given and rng.random() < FEATURELESS:
        given = {"capping_cloud": 0, "free_clouds": 0}
    weather = Weather.draw(generator(seed, "weather"), **given)
    observer = lidar or instrument.random_lidar(rng)
    day = _observed(weather, observer, site, Fluctuations(seed, seconds), hazy)
    return day if lidar else _degraded(day, seconds, rng)


def painted_day(seed: int) -> SlabDay:
    """Return a day of a random painted climate, as a random instrument sees it."""
    rng = generator(seed, "painted")
    lidar, step_s = instrument.random_lidar(rng), int(rng.choice(instrument.CADENCES))
    sim = climate_day(lidar, str(rng.choice(CLIMATES)), seed, rng.random() < 0.5, step_s=step_s)
    smooth = np.array([np.interp(LEVELS, sim.height, row) for row in sim.particle_backscatter])
    visible = _visible(sim, smooth, sim.mlh, np.zeros(len(sim)), sim.cloud_base <= sim.mlh + 1)
    ratio = None
    if lidar.depolarisation:
        mixed, above = aerosol.DEPOLARISATION(rng), aerosol.DEPOLARISATION(rng)
        inside = fraction_below(sim.mlh, sim.height, np.maximum(0.1 * sim.mlh, 60))
        ratio = _depolarisation(sim, above + (mixed - above) * inside, rng)
    return _degraded(SlabDay(sim, None, visible, ratio), sim.time.astype(float), rng)
