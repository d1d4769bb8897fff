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


@pytest.mark.parametrize("name", ["mosp", "planner", "mosp-auto"])
def test_an_environment_and_a_live_agent_go_on_from_mid_episode(name):
    env, live, rewards = pickle.loads(SAMPLE.with_name("mid_episode.pickle").read_bytes())[name]
    for reward in rewards:
        obs, found, *_ = env.step(live.act())
        live.record(prices=obs["prices"], arrivals=obs["arrivals"])
        assert found == pytest.approx(reward, rel=1e-4)
