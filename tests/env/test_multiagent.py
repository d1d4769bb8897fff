"""PettingZoo and constrained RL."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from playing import small_arrays

from cloudnet_env import CloudNetEnv, EpisodeError, InputError, Network, Scenario, parallel_env
from cloudnet_env.constrained import ConstraintAsCost
from cloudnet_env.dispatch import dispatch_scenario

pytestmark = pytest.mark.filterwarnings("error", "ignore:The scaling was measured")


def halves(env):
    return {agent: env.action_space(agent).high / 2 for agent in env.agents}


def test_pettingzoos_own_tests_pass():
    parallel_api_test(parallel_env(horizon=20))
    parallel_seed_test(lambda: parallel_env(horizon=20))
    turns = parallel_to_aec(parallel_env(horizon=2))
    turns.reset(seed=0)
    assert turns.agent_selection == "node_0" and turns.num_agents == 20


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 99))
def test_the_team_plays_the_single_environment(nodes, centers, seed):
    sizes = {"mapping_nodes": nodes, "data_centers": centers, "horizon": 4}
    team, single = parallel_env(**sizes), gym.make("CloudNet-v0", **sizes)
    team.reset(seed=seed), single.reset(seed=seed), single.action_space.seed(seed)
    while team.agents:
        action = single.action_space.sample()
        flows, served = action[:-centers].reshape(nodes, centers), action[-centers:]
        actions = {f"center_{k}": served[[k]] for k in range(centers)}
        actions |= {f"node_{j}": flows[j] for j in range(nodes)}
        local, rewards, ends, _, infos = team.step(actions)
        obs, reward, end, _, info = single.step(action)
        assert set(rewards.values()) == {reward} and set(ends.values()) == {end}
        assert [local[a]["queue"][0] for a in team.possible_agents] == list(obs["queues"])
        assert [infos[a]["constraint"] for a in team.possible_agents] == list(info["constraint"])
        assert local[f"node_{nodes - 1}"]["arrivals"] == obs["arrivals"][-1]
        assert local["center_0"]["price"] == obs["prices"][0]
        assert (local["center_0"]["inflow"] == flows[:, 0]).all()
        assert infos["node_0"]["regret"] == info["regret"]
        assert all(local[agent] in team.observation_space(agent) for agent in local)
        assert (team.state() == gym.spaces.flatten(single.observation_space, obs)).all()
        assert team.state() in team.state_space


def test_observations_are_local():
    def last_observations(far_change):
        arrays = small_arrays()
        links = np.array([[50.0, 0], [50, 50], [50, 50]])
        arrays["network"] = Network(links, np.ones((3, 2)), [90, 20 + far_change])
        arrays["arrivals"][:, 1] += 50 * far_change
        arrays["prices"][:, 1] += far_change
        link_cost = np.ones((12, 3, 2))
        link_cost[:, 1] += far_change
        env = parallel_env(Scenario.from_arrays(**arrays, link_cost=link_cost))
        env.reset(seed=0)
        return [env.step(halves(env)) for _ in range(3)][-1][0]

    before, after = last_observations(0), last_observations(1)
    unchanged = {agent for agent in before if data_equivalence(before[agent], after[agent])}
    assert unchanged == {"node_0", "center_0"}


@pytest.mark.parametrize("flat", [False, True])
def test_the_queues_of_the_dispatch_model_play_the_single_environment(flat):
    parallel_api_test(parallel_env("dispatch", flat=flat, horizon=5, track_regret=False))
    team, single = (
        make("dispatch", horizon=5, price_lead=2)
        for make in (partial(parallel_env, flat=flat), CloudNetEnv)
    )
    team.reset(seed=1), single.reset(seed=1), single.action_space.seed(1)
    while team.agents:
        flows = single.action_space.sample().reshape(8, 4) / 9
        local, rewards, *_ = team.step({f"queue_{j}": flows[j] for j in range(8)})
        obs, reward, *_ = single.step(flows.ravel())
        assert set(rewards.values()) == {reward}
        assert all(local[agent] in team.observation_space(agent) for agent in local)
    if not flat:
        # The first queue is urgent, and so reaches only its home and the next center.
        assert (local["queue_0"]["next_prices"] == obs["next_prices"] * [1, 1, 0, 0]).all()
        assert (local["queue_5"]["due"] == obs["due"][5]).all()


def test_late_work_is_the_cost_where_there_are_deadlines():
    scenario = dispatch_scenario([[10]] * 3, [[4], [0], [0]], [9], home=[0], deadline=1)
    env = ConstraintAsCost(gym.make("CloudNetRL-v0", scenario=scenario), "late")
    env.reset(seed=0)
    # Wait, then run half of what is due, then the rest.
    assert [env.step([a])[1:3] for a in (-1, -0.75, 0)] == [(0, 0), (-20, 2), (-20, 0)]
    with pytest.raises(InputError, match="no deadlines"):
        ConstraintAsCost(gym.make("CloudNet-v0"), "late")


def test_a_refused_team_action_names_the_agent_and_changes_nothing(small, convex):
    env, fresh = parallel_env(**small), parallel_env(**small)
    with pytest.raises(EpisodeError):
        env.step({})
    env.reset(seed=0), fresh.reset(seed=0)
    good = halves(env)
    for bad, cause in [
        (good | {"node_1": [1.0]}, "node_1.*shape"),
        (good | {"center_0": [np.nan]}, "center_0.*finite"),
        (good | {"centre_0": [1.0]}, "Did you mean 'center_0'"),
        ({"node_0": good["node_0"]}, "'node_1' has no action"),
        (list(good.values()), "dictionary"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.step(bad)
    assert data_equivalence(env.step(good), fresh.step(good), exact=True)
    with pytest.raises(InputError, match="not a cloud network"):
        parallel_env(convex)


@pytest.mark.parametrize("env_id", ["CloudNet-v0", "CloudNetRL-v0"])
@pytest.mark.parametrize(
    ("form", "expected"),
    [("violation", [5.0, 4.0]), ("vector", [[4, 1], [-2, 4]]), ("backlog", [5.0, 7.0])],
)
def test_the_constraint_is_the_cost_and_money_is_the_reward(env_id, form, expected):
    scenario = Scenario.from_arrays(Network([[8]], [[2]], [4]), [[3], [5]], [[8], [6]])
    env = ConstraintAsCost(gym.make(env_id, scenario=scenario), form)
    actions = [[4, 3], [8, 4]] if env_id == "CloudNet-v0" else [[0, 0.5], [1, 1]]
    env.reset(seed=0)
    _, rewards, costs, ends, cuts, infos = zip(*map(env.step, actions), strict=True)
    assert rewards == (-(2 * 4**2 + 3 * 3**2), -(2 * 8**2 + 5 * 4**2))
    assert np.array_equal(costs, expected) and (ends, cuts) == ((False, True), (False, False))
    assert infos[0]["cost"] == -rewards[0]
    assert not np.shares_memory(costs[0], infos[0]["constraint"])


def test_the_constrained_wrapper_takes_any_problem_and_names_mistakes(convex):
    env = ConstraintAsCost(gym.make("CloudNet-v0", scenario=convex, track_regret=False))
    env.reset(seed=0)
    assert env.step([0.25, 0.0])[1:3] == (-0.0625, 0.25)
    with pytest.raises(InputError, match="Did you mean 'vector'"):
        ConstraintAsCost(env.env, "vectors")
    with pytest.raises(InputError, match="single CloudNet"):
        ConstraintAsCost(gym.make_vec("CloudNet-v0", 2))
