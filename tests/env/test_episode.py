"""Values computed independently, for three synthetic instances and the real one."""

import gymnasium as gym
import numpy as np
import pytest
from playing import EXPECTED, column, episode, reference

from agents import make_agent
from cloudnet_env import Network, Scenario, make_scenario
from cloudnet_lab import compare

AGENTS = [
    "mosp",
    "odg:mu=0.5",
    "odg:mu=1",
    "sdg:mu=1",
    "per-slot",
    "static",
    "offline",
    "hindsight",
]


@pytest.mark.parametrize("name", EXPECTED)
def test_expected_values(name, request):
    if name == "wikipedia-2024":
        scenario = make_scenario(request.getfixturevalue("real_data") / name / "scenario.toml")
    else:
        scenario = reference(name)
    summary = compare(scenario, AGENTS).summary()
    for who, figures in EXPECTED[name].items():
        found = summary["yardsticks"].get(who, {}) | summary["agents"].get(who, {})
        if who.startswith(("odg", "sdg")):
            # Chaotic at these steps, so only the mean cost is stable.
            assert found["mean_cost"]["mean"] == pytest.approx(figures["mean_cost"], rel=0.03)
            continue
        for figure, value in figures.items():
            assert found[figure]["mean"] == pytest.approx(value, rel=1e-6), (who, figure)


@pytest.mark.parametrize(("name", "lag"), [("odg", 1), ("sdg", 0)])
def test_dual_gradient_step_by_step(name, lag):
    scenario = reference("iid").window(0, 15)
    network, series = scenario.network, scenario.draw().series
    env = gym.make("CloudNet-v0", scenario=scenario)
    actions = column(episode(env, make_agent(name, env, mu=0.5)), "action")
    nodes, centers = np.zeros(10), np.zeros(10)
    for t, action in enumerate(actions):
        x = (nodes[:, None] - centers) / (2 * network.link_cost)
        x = np.clip(x, 0, network.link_capacity)
        y = np.clip(centers / (2 * series["prices"][t - lag]), 0, network.center_capacity)
        assert action == pytest.approx(np.append(x, y), abs=1e-8)
        nodes = np.maximum(nodes + 0.5 * (series["arrivals"][t] - x.sum(1)), 0)
        centers = np.maximum(centers + 0.5 * (x.sum(0) - y), 0)


def test_greedy_serves_the_last_arrivals_and_the_backlog():
    network = Network([[50, 50]], [[1, 2]], [50, 50])
    env = gym.make(
        "CloudNet-v0", scenario=Scenario.from_arrays(network, [[1, 4], [5, 0], [1, 1]], [[4]] * 3)
    )
    agent = make_agent("greedy", env)
    actions = column(episode(env, agent), "action")
    assert actions == pytest.approx(np.array([[0, 0, 0, 0], [6, 2, 6, 2], [1, 3, 1, 3]]))
    # With 4 waiting at the first center: 2x + 2(x + 4) = 12(8 − x), so x = 5.5.
    obs = {"prices": [1, 4], "arrivals": [5], "queues": [3, 4, 0], "slot": [1]}
    action = agent.act({name: np.array(values, dtype=float) for name, values in obs.items()})
    assert action == pytest.approx([5.5, 2.5, 9.5, 2.5])
