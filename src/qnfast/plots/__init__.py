"""Pictures of results. Each function draws on the Axes given, or on a new one, and returns it."""

from .charts import frontier, heatmap, occupancy, pareto, utilization
from .course import over_time
from .diagram import network

__all__ = ["frontier", "heatmap", "network", "occupancy", "over_time", "pareto", "utilization"]
