"""MOSP's invariants, its step rules and its restarts."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import make_agent
from cloudnet_env import InputError
from cloudnet_lab import compare

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def history(env, seed=0, **parameters):
    """For each slot: λ before it, its observation and info, and λ after it."""
    agent = make_agent("mosp", env, **parameters)
    obs, _ = env.reset(seed=seed)
    for _ in range(env.unwrapped.problem.horizon):
        before = agent.multipliers.copy()
        obs, *_, info = env.step(agent.act(obs))
        agent.observe(obs, info)
        yield before, obs, info, agent.multipliers.copy()


def make(scenario="iid", horizon=40, **arguments):
    return gym.make(
        "CloudNet-v0", scenario=scenario, horizon=horizon, track_regret=False, **arguments
    )


@quick
@given(
    scenario=st.sampled_from(["iid", "diurnal", "drift"]),
    nodes=st.integers(1, 4),
    centers=st.integers(1, 4),
    seed=st.integers(0, 1000),
    alpha=st.floats(1e-4, 1),
    mu=st.floats(1e-2, 100),
)
def test_lemma_1_the_fit_bound_and_the_queue_identity(scenario, nodes, centers, seed, alpha, mu):
    env = make(scenario, mapping_nodes=nodes, data_centers=centers, network_seed=seed)
    for before, obs, info, after in history(env, seed, alpha=alpha, mu=mu):
        g = info["constraint"]
        drift = (after @ after - before @ before) / 2
        assert drift <= mu * before @ g + mu**2 * (g @ g) / 2 + 1e-12 * (after @ after + 1)
        assert info["fit"] <= np.linalg.norm(after) / mu + 1e-8
        np.testing.assert_allclose(obs["queues"], after / mu, atol=1e-8)


@pytest.mark.parametrize(
    ("parameters", "factors"),
    [
        ({}, [1] * 8),
        ({"steps": "corollary-1"}, [0.5] * 8),
        ({"steps": "corollary-2", "beta": 0}, [8**-0.5] * 8),
        ({"steps": "corollary-2", "beta": 0.5}, [8**-0.25] * 8),
        ({"steps": "decaying"}, np.arange(1, 9) ** (-1 / 3)),
        ({"steps": "decaying", "beta": 0}, np.arange(1, 9) ** -0.5),
        ({"steps": "doubling"}, np.array([1, 2, 2, 4, 4, 4, 4, 8]) ** (-1 / 3)),
        ({"steps": lambda t: 1 / t}, 1 / np.arange(1, 9)),
    ],
)
def test_each_rule_scales_both_updates(parameters, factors):
    env = make(horizon=8, mapping_nodes=1, data_centers=1)
    network = env.unwrapped.problem.network
    incidence = np.array([[-1, 0], [1, -1]])
    expected = np.zeros(2)
    slots = history(env, alpha=0.02, mu=3, **parameters)
    for factor, (before, obs, info, after) in zip(factors, slots, strict=True):
        x = info["action"]
        np.testing.assert_allclose(x, expected)
        np.testing.assert_allclose(after, np.maximum(before + 3 * factor * info["constraint"], 0))
        slope = 2 * np.r_[network.link_cost[0], obs["prices"]] * x + incidence.T @ after
        expected = np.clip(x - 0.02 * factor * slope, 0, network.capacity)


def test_corollary_1_with_the_default_constants_is_the_default():
    result = compare("iid", ["mosp", "mosp:steps=corollary-1"], 1, horizon=40, limit=False)
    first, second = (agent.curves["cost"] for agent in result.agents.values())
    np.testing.assert_allclose(first, second, rtol=1e-12)


@pytest.mark.parametrize("steps", ["decaying", "doubling"])
def test_schedules_do_not_use_the_horizon(steps):
    short, long = (
        [info["action"] for _, _, info, _ in history(make(horizon=horizon), steps=steps)]
        for horizon in (20, 50)
    )
    np.testing.assert_array_equal(short, long[:20])


def test_a_restart_clears_the_multipliers_and_not_the_queues():
    slots = list(history(make(horizon=12), restart=5))
    assert [t for t, slot in enumerate(slots, 1) if not slot[3].any()] == [5, 10]
    assert slots[4][1]["queues"].any()
    assert slots[5][2]["action"].any()


def test_a_batch_equals_its_runs_alone_to_the_bit():
    specs = [f"mosp:steps=doubling,restart=7,mu={mu}" for mu in (5, 20)]
    together = compare("diurnal", specs, 2, horizon=30, limit=False)
    for spec in specs:
        alone = compare("diurnal", [spec], [1], horizon=30, limit=False)
        np.testing.assert_array_equal(
            alone[spec].curves["cost"][0], together[spec].curves["cost"][1]
        )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"steps": "decay"}, "Did you mean 'decaying'"),
        ({"steps": "corollary-2"}, "needs beta"),
        ({"beta": 0.5}, "beta needs steps="),
        ({"steps": "decaying", "beta": 1}, "below 1"),
        ({"steps": "decaying", "beta": "x"}, "beta must be"),
        ({"restart": 0}, "restart must be"),
        ({"mu": 0}, "mu must be"),
        ({"steps": lambda t: -1.0}, r"steps\(1\) must be"),
    ],
)
def test_bad_steps_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        list(history(make(horizon=2), **parameters))
