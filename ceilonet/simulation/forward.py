"""The forward model, which computes the profiles that a ceilometer would record of a scene."""

from dataclasses import replace

import numpy as np

from ceilonet.simulation import optics
from ceilonet.simulation.arrays import Floats
from ceilonet.simulation.instruments import receiver
from ceilonet.simulation.instruments.lidar import Lidar
from ceilonet.simulation.randomness import Fluctuations
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky import molecules
from ceilonet.simulation.sky.aerosol import aerosol_backscatter
from ceilonet.simulation.sky.boundary_layer import BoundaryLayer, boundary_layer, daily_cycle
from ceilonet.simulation.sky.clouds import Hydrometeors, hydrometeors
from ceilonet.simulation.sky.scene import Scene, Site
from ceilonet.simulation.sky.sun import HOUR, sunshine

AOD_TOP = 4000.0  # Height up to which the true aerosol optical depth is integrated, m.


def simulate(
    lidar: Lidar,
    site: Site,
    scene: Scene,
    start: str | np.datetime64 = "2024-06-15T00:00:00",
    hours: float = 24,
    step_s: int = 30,
) -> Simulation:
    """Return simulated profiles with UTC time stamps from `start + step_s` to `start + hours`.

    Each profile shows the atmosphere at its time stamp, and does not depend on `start` or `hours`.
    """
    random = Fluctuations(scene.seed, time_stamps(start, hours, step_s))
    cycle = daily_cycle(site, scene, random.seconds)
    layer = boundary_layer(scene, cycle, random)
    sky = hydrometeors(scene, cycle, layer, random)
    if scene.weather in ("stratus", "fog", "rain"):  # A cloud deck caps the simulated MLH.
        layer = replace(layer, height=np.fmin(layer.height, sky.cloud.visible_base))
    aerosol = aerosol_backscatter(scene, cycle, layer, random, bin_centres(lidar), lidar.wavelength)
    return observe(lidar, site, scene, random, step_s, layer, aerosol, sky)


def observe(
    lidar: Lidar,
    site: Site,
    scene: Scene,
    random: Fluctuations,
    step_s: int,
    layer: BoundaryLayer,
    aerosol: Floats,
    sky: Hydrometeors,
) -> Simulation:
    """Return the profiles that the lidar records of a given atmosphere, with the true values.

    `aerosol` is the particle backscatter at `bin_centres`, shape (time, bin), in m-1 sr-1. The
    scene supplies only the lidar ratio and the humidity.
    """
    edges, gates = _bins(lidar)
    centres = bin_centres(lidar)
    molecular_extinction = molecules.extinction(site.altitude + centres, lidar.wavelength)
    backscatter = molecular_extinction / molecules.LIDAR_RATIO + aerosol
    depth = optics.optical_depth(molecular_extinction + scene.lidar_ratio * aerosol, edges)
    for slab in (sky.cloud, sky.rain, sky.mist, *sky.others):
        if slab is not None and slab.present.any():
            slab_depth = slab.optical_depth(edges)
            backscatter += np.diff(slab_depth, axis=1) / (slab.lidar_ratio * np.diff(edges))
            depth += slab_depth
    effective_depth = depth
    if lidar.multiple_scattering and sky.cloud.present.any():
        # Forward-scattered light stays in the field of view, so a cloud attenuates the signal less.
        eta = np.interp(sky.cloud.base, *np.array(lidar.multiple_scattering).T)
        effective_depth = depth - (1 - eta[:, None]) * sky.cloud.optical_depth(edges)
    attenuated = optics.attenuated_backscatter(backscatter, effective_depth / lidar.cos_tilt)
    if lidar.water_vapour:
        attenuated *= molecules.vapour_transmittance(scene.humidity, site.altitude, centres)
    sun = sunshine(site, random.seconds)

    return Simulation(
        lidar=lidar,
        site=site,
        scene=scene,
        step_s=step_s,
        time=random.seconds.astype(np.int64).astype("datetime64[s]"),
        signal=receiver.measured_signal(lidar, attenuated[:, gates], sun, random, step_s),
        sunshine=sun,
        temperature=receiver.housing_temperature(sun, random),
        mlh=layer.height,
        collapsing=layer.collapsing,
        aerosol_top=layer.aerosol_top,
        particle_backscatter=aerosol[:, gates].astype(np.float32),
        aod=scene.lidar_ratio * (aerosol @ np.diff(np.minimum(edges, AOD_TOP))),
        cloud_base=sky.cloud.visible_base,
        cloud_optical_depth=sky.cloud.optical_depth(np.array([np.inf]))[:, 0],
        sor_base=optics.sor_base(depth, edges),
        vertical_visibility=optics.vertical_visibility(depth, edges),
        raining=sky.rain.present if sky.rain else np.zeros(len(sun), bool),
    )


def time_stamps(start: str | np.datetime64, hours: float, step_s: int) -> Floats:
    """Return the Unix time at the end of each profile's measurement, in s."""
    if step_s < 1 or step_s != int(step_s):
        raise ValueError(f"step_s must be a whole number of seconds, at least 1, not {step_s}")
    count = round(hours * HOUR) // step_s
    if count < 1:
        raise ValueError(f"{hours} h is too short for one profile of {step_s} s")
    first = np.array(start, dtype="datetime64[s]").astype(np.int64)
    return np.asarray(first + step_s * np.arange(1, count + 1), dtype=float)


def bin_centres(lidar: Lidar) -> Floats:
    """Return the heights above ground (bin,) at which the atmosphere is modelled, in m."""
    edges, _ = _bins(lidar)
    return (edges[:-1] + edges[1:]) / 2


def _bins(lidar: Lidar) -> tuple[Floats, slice]:
    """Return the simulation's height bin edges, to 4 km or more, and which bins are range gates."""
    step = lidar.gate_m * lidar.cos_tilt
    count = max(lidar.gates, int(np.ceil(AOD_TOP / step)))
    edges = step * (np.arange(count + 1) + lidar.first_gate - 0.5)
    if edges[0] > 0:
        return np.concatenate([[0.0], edges]), slice(1, lidar.gates + 1)
    return edges, slice(lidar.gates)
