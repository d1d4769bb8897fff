"""Scenarios and results that release 0.1 pickled still open, and play as they did."""

import pickle
from pathlib import Path

import pytest

from cloudnet_lab import compare

SAMPLE = Path(__file__).parents[1] / "fixtures" / "pickles" / "scenarios_and_results.pickle"


@pytest.mark.parametrize("name", ["iid", "drift", "price-spikes", "adversary", "recording"])
def test_a_pickled_scenario_gives_its_pickled_result(name):
    scenario, before = pickle.loads(SAMPLE.read_bytes())[name]
    after = compare(scenario, list(before.agents), seeds=1, limit=False)
    assert after.yardsticks.keys() >= before.yardsticks.keys()
    for label, agent in before.agents.items():
        assert after[label].measures["score"] == pytest.approx(agent.measures["score"])
        assert label in str(before)
