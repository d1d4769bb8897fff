"""Small scenarios and the plain loop, for the tests."""

import json
from pathlib import Path

import numpy as np

from cloudnet_env import Network, Scenario

FIXTURES = Path(__file__).parent / "fixtures"
REFERENCE = FIXTURES / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


def reference(name):
    data = np.load(REFERENCE / f"{name}.npz")
    network = Network(data["link_capacity"], data["link_cost"], data["center_capacity"])
    swing = 0.0 if name == "iid" else 1.0
    means = 2 + swing * np.sin(np.pi * np.arange(1, 501) / 12)[:, None] * np.ones(10)
    return Scenario.from_arrays(network, data["prices"], data["arrivals"], mean_prices=means)


def small_arrays(nodes=3, centers=2, horizon=12, seed=0):
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(40, 100, (nodes, centers))
    return {
        "network": Network(capacity, 40 / capacity, np.full(centers, 90.0 * nodes / centers)),
        "prices": rng.uniform(1, 3, (horizon, centers)),
        "arrivals": rng.uniform(10, 40, (horizon, nodes)),
    }


def steps(env, agent, obs, count):
    """Play on from `obs`. Returns the last observation, and each slot's info with its reward."""
    infos = []
    for _ in range(count):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.observe(obs, info)
        infos.append({**info, "reward": reward})
    return obs, infos


def episode(env, agent, seed=0):
    obs, _ = env.reset(seed=seed)
    agent.reset()
    return steps(env, agent, obs, env.unwrapped.problem.horizon)[1]


def column(infos, name):
    return np.array([info[name] for info in infos])
