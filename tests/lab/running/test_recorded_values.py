"""What a comparison records beside the score, against the plain loop and a case on paper."""

import gymnasium as gym
import numpy as np
import pytest
from playing import column, episode, small_arrays

from agents import make_agent
from cloudnet_env import Network, Scenario, make_scenario
from cloudnet_lab import compare


def served(scenario, seed):
    env = gym.make("CloudNet-v0", scenario=scenario)
    return column(episode(env, make_agent("mosp", env), seed), "action")[:, -2:]


def test_emissions_weigh_each_slots_work_by_that_slots_carbon():
    carbon = np.random.default_rng(1).uniform(0, 5, (12, 2))
    scenario = Scenario.from_arrays(**small_arrays(), carbon=carbon)
    found = compare(scenario, ["mosp"], limit=False)["mosp"].measures["emissions"]
    assert found == pytest.approx([(served(scenario, 0) * carbon).sum()])


def test_served_work_and_prices_are_means_over_the_seeds():
    scenario = make_scenario("iid", horizon=9, mapping_nodes=2, data_centers=2)
    result = compare(scenario, ["mosp"], 3, limit=False)
    np.testing.assert_allclose(
        result["mosp"].served, sum(served(scenario, s) for s in range(3)) / 3
    )
    prices = sum(scenario.draw(seed).series["prices"] for seed in range(3)) / 3
    np.testing.assert_allclose(result.prices, prices)


def test_each_yardsticks_shortfall():
    # The center serves 5 a slot, so 20 of the 21.5 that arrive.
    arrivals = [[7], [5.5], [1], [8]]
    scenario = Scenario.from_arrays(Network([[9]], [[1]], [5]), np.ones((4, 1)), arrivals)
    optima = compare(scenario, ["mosp"], limit=False).yardsticks
    assert optima["per-slot"]["short_slots"] == [3]
    assert optima["per-slot"]["total_shortfall"] == pytest.approx([2 + 0.5 + 3])
    assert optima["static"]["shortfall"] == pytest.approx([3])
    assert optima["offline"]["total_shortfall"] == pytest.approx([1.5])
