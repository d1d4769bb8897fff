"""How the reader's time and memory grow when a file is ten times as long."""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cloudnet_env.traces import read_trace

# Linear growth gives 10. Sorting, and a busy machine, add a little.
MOST_GROWTH = 12.0
ROWS = {
    "wide table": 1_500,
    "long table": 4_000,
    "request log": 4_000,
    "JSON Lines log": 4_000,
    "Parquet table": 4_000,
}
OPTIONS: dict[str, dict[str, Any]] = {
    "wide table": {"slot": "1h"},
    "long table": {"timezone": "Europe/Berlin"},
    "request log": {"slot": "1min", "aggregate": "count"},
    "JSON Lines log": {"slot": "1min", "aggregate": "sum", "columns": "usage.tokens"},
    "Parquet table": {"slot": "1h"},
}
# A pool must outlive all that was taken from it.
_POOLS: list[Any] = []


def _lines(form: str, rows: int) -> list[str]:
    rng = np.random.default_rng(0)
    start = np.datetime64("2024-04-01T00:00")
    if form in ("wide table", "Parquet table"):
        times = start + np.arange(rows).astype("m8[m]")
        values = rng.uniform(-50, 500, (rows, 20)).round(2).tolist()
        header = ",".join(["time", *(f"s{i}" for i in range(20))])
        return [header] + [
            ",".join([f"{t}Z", *map(str, row)]) for t, row in zip(times, values, strict=True)
        ]
    if form == "long table":
        times = start + (np.arange(rows) // 10).astype("m8[m]")
        return ["Zeit;Gebiet;Preis"] + [
            f"{t:%d.%m.%Y %H:%M};zone {i % 10};{i % 997},{i % 89}"
            for i, t in enumerate(times.tolist())
        ]
    times = start + rng.integers(1, 900, rows).cumsum().astype("m8[ms]")
    if form == "JSON Lines log":
        return [
            json.dumps({"time": f"{t}Z", "model": f"m{i % 3}", "usage": {"tokens": i % 500}})
            for i, t in enumerate(times)
        ]
    return ["time,tokens"] + [f"{t},{i % 500}" for i, t in enumerate(times)]


def _cost(form: str, rows: int, folder: Path) -> tuple[float, int]:
    """The least processor time of three readings, and the peak memory of a fourth."""
    path = folder / "trace.csv"
    path.write_text("\n".join(_lines(form, rows)), encoding="utf-8")
    if form == "Parquet table":
        table, path = pd.read_csv(path, parse_dates=["time"]), folder / "trace.parquet"
        table.to_parquet(path)
    seconds = []
    for _ in range(3):
        begin = time.process_time()
        read_trace(path, **OPTIONS[form])
        seconds.append(time.process_time() - begin)
    # Arrow takes its memory where tracemalloc does not see it.
    usual = pa.default_memory_pool()
    _POOLS.append(pa.proxy_memory_pool(usual))
    pa.set_memory_pool(_POOLS[-1])
    tracemalloc.start()
    try:
        read_trace(path, **OPTIONS[form])
        return min(seconds), tracemalloc.get_traced_memory()[1] + _POOLS[-1].max_memory()
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


def run() -> list[tuple[str, float, str, float]]:
    """Rows of what was measured, the ratio, and the bound that it must keep."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for form, rows in ROWS.items():
            usual, tenfold = (_cost(form, size, Path(folder)) for size in (rows, 10 * rows))
            for what, small, large in zip(("time", "memory"), usual, tenfold, strict=True):
                title = f"reading a {form} ten times as long: {what}"
                results.append((title, large / small, "<=", MOST_GROWTH))
    return results
