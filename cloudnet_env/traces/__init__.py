"""The one reader of prices, arrivals and other series, as portals and dashboards save them.

A source passes through three stages: `files` makes a table of text, `times` reads its times, and
`values` makes series on one grid of slots. The modules beside them serve all three.
"""

from cloudnet_env.traces.trace import Trace, read_trace

__all__ = ["Trace", "read_trace"]
