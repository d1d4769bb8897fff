"""The time of `cloudnet savings` on a year of hours for six regions."""

import tempfile
import time

import pandas as pd

from benchmarks.measuring import Row
from cloudnet_env.catalog import make_scenario
from cloudnet_lab.savings import estimate_savings

HOURS, REGIONS = 8760, 6


def run() -> list[Row]:
    scenario = make_scenario("dispatch", horizon=HOURS, mapping_nodes=REGIONS, data_centers=REGIONS)
    series, names = scenario.draw(0).series, [f"region {k + 1}" for k in range(REGIONS)]
    times = pd.date_range("2025-01-01", periods=HOURS, freq="h", tz="UTC")
    prices, arrivals = (
        pd.DataFrame(series[name][:, :REGIONS], times, names) for name in ("prices", "arrivals")
    )
    start = time.process_time()
    found = estimate_savings(prices, arrivals, power="10MW")
    answered = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        found.save(folder)
    end = time.process_time()
    return [
        ("savings, seconds for a year of hours in six regions", end - start, "<=", 180),
        (
            "savings, time of the report over that of the answer",
            (end - answered) / (answered - start),
            "<=",
            2,
        ),
    ]
