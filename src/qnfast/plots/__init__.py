"""Pictures of results. Each function draws on the Axes given, or on a new one, and returns it."""

from .charts import frontier, heatmap, occupancy, pareto, utilization
from .course import over_time
from .diagram import network
from .planning import by_class, curve

__all__ = ["by_class", "curve", "frontier", "heatmap", "network", "occupancy", "over_time", "pareto", "utilization"]
