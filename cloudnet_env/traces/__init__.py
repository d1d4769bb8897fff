"""The one reader of prices, arrivals and other series, as portals and dashboards save them.

A source passes through these stages, each in a module of its own:

1. `sources` makes a table of text: `files`, `delimited`, `workbooks`, `layout`, `unpivoting`.
2. `timeline` reads its times: `time_columns`, `stamps` and `hours`.
3. `series` makes rows in UTC: `selection`, `figures`, `clocks` and `rhythm`.
4. `joining` and `repairs` make one clean series of each name.
5. `slots` puts them all on one grid.
"""

from cloudnet_env.traces.trace import Trace, read_trace

__all__ = ["Trace", "read_trace"]
