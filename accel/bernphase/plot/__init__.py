"""Pictures of approximations, bounds, sweeps and models. Each draws on `ax`, or on new axes, and returns them."""

from bernphase.plot.distributions import approximation, band
from bernphase.plot.grids import convergence, heat_map, orders
from bernphase.plot.models import net, transient
from bernphase.plot.queues import queue

__all__ = ["approximation", "band", "convergence", "heat_map", "net", "orders", "queue", "transient"]
