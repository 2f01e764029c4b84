"""Simulated days of ten climates, whose layers are painted instead of following from a budget."""

from ceilonet.simulation.climates.catalogue import CLIMATES
from ceilonet.simulation.climates.day import climate_day

__all__ = ["CLIMATES", "climate_day"]
