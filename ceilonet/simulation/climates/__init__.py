"""Simulated days of ten climates, which score the mixing layer height and never train it."""

from ceilonet.simulation.climates.catalogue import CLIMATES
from ceilonet.simulation.climates.day import climate_day

__all__ = ["CLIMATES", "climate_day"]
