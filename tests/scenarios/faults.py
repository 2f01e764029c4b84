"""Simulated instruments with the errors of real ones, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from ceilonet.calibration import standalone
from ceilonet.model.configuration.station import Station
from ceilonet.model.profiles import merge
from ceilonet.simulation import CHM15K, CL31, simulate
from tests.readers import layouts
from tests.support import as_profiles, simulated

START = np.datetime64("2024-06-05T00:00:00")
LUFFT, VAISALA = replace(CHM15K, gates=220), replace(CL31, gates=330)
CL61 = replace(
    CHM15K,
    name="CL61",
    wavelength=910.55e-9,
    gates=900,
    gate_m=9.6,
    constant=1.0,
    water_vapour=True,
    overlap_m=40,
)
_RANGES = np.arange(0, 1100, 10.0)


def _curve(values):
    return tuple(zip(_RANGES, 1 + values, strict=True))


def _bump(share, centre, width):
    return _curve(share * np.exp(-0.5 * ((_RANGES - centre) / width) ** 2))


def _rising(share):
    """The shape of Payerne's."""
    return _curve(share * 1.2 / (1 + np.exp((_RANGES - 350) / 60)))


_RIPPLES = _curve(0.07 * np.sin(_RANGES / 28) * (_RANGES < 970))
#: Each instrument, and the heights at which it errs.
OVERLAPS = {
    "25 % too bright, warming": (
        replace(LUFFT, overlap_ratio=_rising(0.25), per_kelvin=0.018),
        230,
        320,
    ),
    "25 % too dark, warming": (
        replace(LUFFT, overlap_ratio=_rising(-0.25), per_kelvin=-0.018),
        230,
        320,
    ),
    "a false layer": (
        replace(LUFFT, overlap_ratio=_bump(0.25, 260, 70), per_kelvin=-0.015),
        230,
        320,
    ),
    "a false gap": (replace(LUFFT, overlap_ratio=_bump(-0.25, 330, 60), per_kelvin=0.01), 280, 380),
    "CL31, a false layer": (
        replace(VAISALA, overlap_ratio=_bump(0.25, 250, 70), per_kelvin=0.015),
        230,
        320,
    ),
    "CL31, ripples": (replace(VAISALA, overlap_ratio=_RIPPLES), 100, 300),
}
#: As measured on a CL51.
BACKGROUND = ((0, 0), (1000, -5e-8), (2200, 0), (3500, 3e-7), (5000, 9e-7), (7700, 1.4e-6))


def days(lidar, count=10, seed=0, weathers=("clear",), step_s=150, **scene):
    return [
        simulated(
            lidar,
            weathers[day % len(weathers)],
            str(START + 86_400 * day),
            24,
            step_s=step_s,
            seed=100 * seed + day,
            **scene,
        )
        for day in range(count)
    ]


def processed(sims, **settings):
    station = Station(calibration_constant=sims[0].lidar.constant, overrides=settings)
    return standalone.run_chain(merge(map(as_profiles, sims)), station)


def errors(sim, particles, low, high):
    """Relative, of the last day's (interval, level) between these heights."""
    height = np.arange(15, high, 30)
    truth = np.array([np.interp(height, sim.height, p) for p in sim.particle_backscatter])
    truth = truth.reshape(288, -1, len(height)).mean(axis=1)
    return (particles[-288:, : len(height)] / truth - 1)[:, height >= low]


def write_cl61(sim, ratio, path):
    """With this depolarisation at each gate. Each of the two channels has half of the noise."""
    clean = simulate(
        replace(sim.lidar, noise=0),
        sim.site,
        sim.scene,
        sim.time[0] - sim.step_s,
        len(sim) * sim.step_s / 3600,
        sim.step_s,
    ).signal
    noise = sim.signal - clean
    cross = clean * ratio / (1 + ratio) + (noise + np.roll(noise, 1, axis=0)) / 2
    field = ("time", "range")
    variables = {
        "time": (("time",), sim.time.astype(float), {"units": "seconds since 1970-01-01"}),
        "range": (("range",), sim.range, {"units": "m"}),
        "beta_att": (field, sim.signal, {"units": "1/(m*sr)"}),
        "linear_depol_ratio": (field, (cross / (sim.signal - cross)).astype("f4"), {}),
    }
    return layouts.write(path, {}, variables | layouts.place(altitude="elevation"))
