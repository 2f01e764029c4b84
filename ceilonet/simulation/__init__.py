"""A forward model of ceilometers and their weather, with writers of the native file formats.

The retrievals are tested against this package, so it imports nothing from the rest of ceilonet: an
error in shared physics would cancel. Detector saturation is not modelled. Every parameter that
names no source is hand-set.
"""

from ceilonet.simulation.formats.chm15k import append_chm15k, write_chm15k, write_old_chm15kx
from ceilonet.simulation.formats.cl31 import cl31_log, write_cl31
from ceilonet.simulation.forward import simulate
from ceilonet.simulation.instruments.lidar import CHM15K, CL31, CL51, CL61, CS135, Lidar
from ceilonet.simulation.result import Simulation
from ceilonet.simulation.sky.scene import WEATHERS, ElevatedLayer, Scene, Site, Weather

__all__ = [
    "CHM15K",
    "CL31",
    "CL51",
    "CL61",
    "CS135",
    "WEATHERS",
    "ElevatedLayer",
    "Lidar",
    "Scene",
    "Simulation",
    "Site",
    "Weather",
    "append_chm15k",
    "cl31_log",
    "simulate",
    "write_chm15k",
    "write_cl31",
    "write_old_chm15kx",
]
