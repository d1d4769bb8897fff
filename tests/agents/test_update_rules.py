"""The comparators and mosp-auto, each against its equations written out with a dense A."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import column, episode, small_arrays

from agents import AutoMOSP, LearnAndAdapt, VirtualQueue, make_agent
from cloudnet_env import CloudNetEnv, InputError, Scenario
from cloudnet_lab import compare

A = np.block(
    [[-np.kron(np.eye(3), np.ones(2)), np.zeros((3, 2))], [np.tile(np.eye(2), 3), -np.eye(2)]]
)
seeds, sizes = st.integers(0, 1000), st.floats(0.05, 5)


def played(seed, cls, *parameters):
    """The agent's actions, the bounds, and each slot's coefficients and constant in g."""
    arrays = small_arrays(seed=seed)
    env, network = CloudNetEnv(Scenario.from_arrays(**arrays)), arrays["network"]
    actions = column(episode(env, cls(env.problem, *parameters)), "action")
    squares = [np.append(network.link_cost, prices) for prices in arrays["prices"]]
    constants = np.pad(arrays["arrivals"], ((0, 0), (0, 2)))
    return zip(actions, squares, constants, strict=True), network.capacity


@settings(max_examples=20)
@given(seeds, sizes, st.floats(5, 50))
def test_virtual_queue(seed, v, alpha):
    slots, capacity = played(seed, VirtualQueue, v, alpha)
    x, queue = np.zeros(8), np.zeros(5)
    for action, square, b in slots:
        assert action == pytest.approx(x, abs=1e-8)
        moved = np.clip(x - (v * 2 * square * x + A.T @ queue) / (2 * alpha), 0, capacity)
        x, queue = moved, np.maximum(queue + A @ x + b + A @ (moved - x), 0)


@settings(max_examples=20)
@given(seeds, st.floats(0.01, 0.5), sizes, st.floats(0.05, 2))
def test_learn_and_adapt(seed, mu, theta, eta):
    slots, capacity = played(seed, LearnAndAdapt, mu, theta, eta)
    x, queue, learned = np.zeros(8), np.zeros(5), np.zeros(5)
    for t, (action, square, b) in enumerate(slots, 1):
        assert action == pytest.approx(x, abs=1e-6)
        queue = np.maximum(queue + A @ x + b, 0)
        virtual = np.clip(-A.T @ learned / (2 * square), 0, capacity)
        learned = np.maximum(learned + eta / np.sqrt(t) * (A @ virtual + b), 0)
        effective = np.maximum(learned + mu * queue - theta, 0)
        x = np.clip(-A.T @ effective / (2 * square), 0, capacity)


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.0, 1.0, 100.0]))
def test_mosp_auto_settles_on_the_optimum_of_a_steady_slot(seed, holding_cost):
    arrays = small_arrays(seed=seed, horizon=1)
    steady = {name: arrays[name].repeat(600, 0) for name in ("prices", "arrivals")}
    env = CloudNetEnv(Scenario.from_arrays(**arrays | steady, holding_cost=holding_cost))
    last = episode(env, AutoMOSP(env.problem))[-1]
    assert last["action"] == pytest.approx(env.foresight().per_slot.action(0), abs=0.05)


def test_parameters_that_differ_share_a_batch_to_the_bit():
    agents = ["virtual-queue:v=1", "virtual-queue:alpha=9", "learn-and-adapt:eta=1,theta=0"]
    agents += ["learn-and-adapt:mu=0.2", "mosp-auto"]
    together = compare("price-spikes", agents, seeds=3, horizon=300, limit=False)
    for agent in agents:
        alone = compare("price-spikes", [agent], seeds=[2], horizon=300, limit=False)
        assert np.array_equal(alone[agent].curves["cost"][0], together[agent].curves["cost"][2])


@pytest.mark.parametrize(
    ("name", "key"),
    [("virtual-queue", "v"), ("virtual-queue", "alpha"), ("learn-and-adapt", "eta")],
)
def test_a_step_of_zero_is_refused(name, key):
    with pytest.raises(InputError, match=f"{key} must be a finite number above 0"):
        make_agent(name, CloudNetEnv(), **{key: 0})
