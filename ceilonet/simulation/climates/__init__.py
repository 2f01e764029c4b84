"""Simulated days of ten climates, used to fit and score the mixing layer height retrieval."""

from ceilonet.simulation.climates.catalogue import CLIMATES
from ceilonet.simulation.climates.day import climate_day

__all__ = ["CLIMATES", "climate_day"]
