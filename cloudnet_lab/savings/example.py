"""The synthetic example: four weeks of three made-up sites."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cloudnet_env.catalog import make_scenario

NAME = "example (synthetic)"
NOTICE = (
    "This is a SYNTHETIC example: its prices, demand and carbon are made up, and say nothing of "
    "what you would save. Give your own prices and arrivals for that."
)
SITES = ["North", "South", "West"]
HOURS = 4 * 168
LATENCY = [[2, 25, 70], [25, 2, 45], [70, 45, 2]]


def example_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The example's data and settings, as keywords of `estimate_savings`, with those `given`."""
    sizes: Any = {"horizon": HOURS, "mapping_nodes": len(SITES), "data_centers": len(SITES)}
    series = make_scenario("dispatch", **sizes).draw(0).series
    times = pd.date_range("2025-06-02", periods=HOURS, freq="h", tz="UTC", name="time")

    def frame(values: Any, digits: int) -> pd.DataFrame:
        return pd.DataFrame(values[:, : len(SITES)].round(digits), times, SITES)

    return {
        "name": NAME,
        "prices": frame(series["prices"], 2),
        "arrivals": frame(1000 * series["arrivals"], 0),
        "carbon": frame(1000 * series["carbon"], 0),
        "latency": pd.DataFrame(LATENCY, pd.Index(SITES, name="from"), SITES),
        "power": "3MW",
        **({} if "move" in given else {"max_latency": "50ms"}),
        **given,
    }
