"""A slab model of the boundary layer that conserves aerosol, on whose days the network is trained.

`weather` draws a day's parameters. `dynamics` grows and collapses the mixing layer, `aerosol`
solves the aerosol budget, and `clouds` adds cloud and precipitation. `day` observes the result
with an instrument from `instrument`.
"""

from ceilonet.simulation.slab.day import SlabDay, painted_day, slab_day

__all__ = ["SlabDay", "painted_day", "slab_day"]
