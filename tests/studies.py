"""Small tables for the tests of study files and of savings."""

from pathlib import Path

import pandas as pd

from cloudnet_env.scenario_file.dispatch import read_study

SAMPLE = Path(__file__).parent / "fixtures" / "study-format-2" / "study.toml"


def frame(step="1h", **columns):
    """A DataFrame of these columns, from a Monday's midnight in UTC."""
    table = pd.DataFrame(columns, dtype=float)
    return table.set_index(pd.date_range("2024-01-01", periods=len(table), freq=step, tz="UTC"))


def study(prices, arrivals, style="command", **keys):
    """The study of two tables, each a DataFrame or a pair of one with its keys."""
    document = {"format": 2, "model": "dispatch", **keys}
    for role, table in (("prices", prices), ("arrivals", arrivals)):
        source, own = table if isinstance(table, tuple) else (table, {})
        document |= {} if source is None else {role: {"file": source, **own}}
    return read_study(document, Path(), style)
