"""Shortcuts that the tests of the retrievals share."""

from dataclasses import replace

import numpy as np

from ceilonet.model.configuration.station import Station
from ceilonet.model.context import Context
from ceilonet.retrieval import chain
from tests.support import as_profiles, per_interval, retrieve


def cloud_bases(profiles, constant=None, **settings):
    """Return the cloud products alone, which saves the time of the mixing height tracker."""
    station = Station(calibration_constant=constant, overrides=settings)
    return chain.retrieve([profiles], station, Context()).clouds


def simulated_cloud_bases(sim, constant=None, **settings):
    """Return the cloud products of a simulation, by default with its true calibration constant."""
    return cloud_bases(as_profiles(sim), constant or sim.lidar.constant, **settings)


def with_signal(sim, signal):
    """Return a copy of the simulation with another signal. The original may be cached."""
    return replace(sim, signal=signal.astype(np.float32))


def true_mlh(sim):
    """Return the true mixing layer height of each 5-minute interval, in m."""
    return per_interval(sim.mlh, 300 // sim.step_s)


def mlh_errors(sim):
    """Return the error of the mixing layer height in m, NaN where missing, and the intervals."""
    intervals = retrieve(sim).intervals
    return intervals.mlh - true_mlh(sim), intervals


def flagged_fraction(flags, flag):
    """Return the fraction of the rows that have any bit of `flag` set."""
    return float(np.mean(np.asarray(flags) & flag != 0))
