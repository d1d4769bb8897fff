import copy
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from functools import partial
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import column, episode, small_arrays

from agents import make_agent
from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.catalog import SYNTHETIC

SCALARS = {"cost", "backlog", "optimal_cost", "shortfall", "regret", "fit", "violation"}


def make(scenario="iid", **arguments):
    return gym.make("CloudNet-v0", scenario=scenario, **arguments)


def varying(horizon=12):
    costs = np.random.default_rng(1).uniform(0.1, 2, (horizon, 3, 2))
    return Scenario.from_arrays(**small_arrays(horizon=horizon), link_cost=costs), costs


@pytest.mark.parametrize("name", [*SYNTHETIC, "example", "varying"])
def test_gymnasium_checker_has_only_its_advice_on_actions(name):
    env = make(varying()[0] if name == "varying" else name, horizon=12)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env.unwrapped, skip_render_check=name != "iid")
    # An absent link has bounds of 0 and 0, which the checker points out too.
    absent = ["values are equal"] * (not env.action_space.high.all())
    expected = [*absent, *["symmetric and normalized"] * int(env.action_space.high.max() > 1)]
    assert len(caught) == len(expected)
    assert all(text in str(w.message) for text, w in zip(expected, caught, strict=True))


def test_two_slots_worked_on_paper():
    network = Network([[10]], [[2]], [6])
    env = make(Scenario.from_arrays(network, [[3], [1]], [[5], [1]], None, 10, 100))
    obs, info = env.reset()
    assert not any(values.any() for values in obs.values())

    obs, reward, terminated, truncated, info = env.step([3, 1])
    assert (obs["queues"].tolist(), obs["prices"][0], obs["slot"].tolist()) == ([2, 2], 3, [1])
    assert (info["cost"], info["backlog"], reward, terminated) == (21, 4, -61, False)
    assert (info["optimal_cost"], info["fit"]) == pytest.approx((125, 8**0.5))

    obs, reward, terminated, truncated, info = env.step([99, 7])
    assert info["action"].tolist() == [10, 6]
    assert info["constraint"].tolist() == [-9, 4]
    assert (reward, info["violation"], info["fit"]) == (-(236 + 110 * 6), 8, 6)
    assert info["regret"] == pytest.approx(21 + 236 - 125 - 3)
    assert terminated is True and truncated is False


def test_metered_cost_and_varying_link_costs():
    network = Network([[10]], [[99]], [10])
    scenario = Scenario.from_arrays(network, [[-4]], [[1]], [0.5], link_cost=[[[3]]])
    env = make(scenario)
    env.reset()
    obs, *_, info = env.step([2, 6])
    assert obs["link_cost"].tolist() == [[3]]
    assert info["cost"] == 3 * 4 - 4 * 6 + 0.5 * 36
    assert info["optimal_cost"] == pytest.approx(3 - 4 * 4 + 0.5 * 16)


@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 9), st.integers(0, 999))
def test_dynamics_against_the_incidence_matrix(nodes, centers, horizon, seed):
    env = make("diurnal", mapping_nodes=nodes, data_centers=centers, horizon=horizon)
    network, rng = env.unwrapped.scenario.network, np.random.default_rng(seed)
    matrix = np.zeros((nodes + centers, nodes * centers + centers))
    for j, k in np.ndindex(nodes, centers):
        matrix[[j, nodes + k], j * centers + k] = -1, 1
        matrix[nodes + k, nodes * centers + k] = -1
    env.reset(seed=seed)
    queues, total, rewards, charged = 0, 0, 0, 0
    for _ in range(horizon):
        action = network.capacity * rng.uniform(-0.2, 1.2, len(network.capacity))
        obs, reward, _, _, info = env.step(action)
        x = np.clip(action, 0, network.capacity)
        g = matrix @ x + np.append(obs["arrivals"], np.zeros(centers))
        queues, total, rewards = np.maximum(queues + g, 0), total + g, rewards + reward
        charged += np.append(network.link_cost, obs["prices"]) @ x**2 + 10 * queues.sum()
        assert obs["queues"] == pytest.approx(queues)
        assert info["fit"] == pytest.approx(np.linalg.norm(np.maximum(total, 0)))
    assert -rewards == pytest.approx(charged + 1000 * queues.sum())


def test_the_papers_cases():
    iid, diurnal = (make_scenario(name, horizon=2400).draw(0).series for name in ("iid", "diurnal"))
    wave = np.sin(np.pi * np.arange(1, 2401) / 12)[:, None]
    for noise, low, high in [
        (iid["prices"], 1, 3),
        (iid["arrivals"], 50, 150),
        (diurnal["prices"] - wave, 1, 3),
        (diurnal["arrivals"] - 50 * wave, 99, 101),
    ]:
        quartiles = np.quantile(noise, [0, 0.25, 0.75, 1])
        assert (quartiles - low) / (high - low) == pytest.approx([0, 0.25, 0.75, 1], abs=0.01)
    network = make_scenario(mapping_nodes=200, data_centers=5).network
    assert (network.link_capacity.min(), network.link_capacity.max()) == pytest.approx(
        (20, 200), 0.1
    )
    assert ((network.center_capacity >= 4000) & (network.center_capacity <= 8000)).all()


def test_seeds_decide_the_slots_and_actions_do_not():
    def arrivals(seed, share):
        env = make(horizon=5)
        env.reset(seed=seed)
        return np.array([env.step(share * env.action_space.high)[0]["arrivals"] for _ in range(5)])

    assert np.array_equal(arrivals(3, 0), arrivals(3, 1))
    assert not np.isin(arrivals(3, 0), arrivals(4, 0)).any()
    assert make(network_seed=1).action_space != make(network_seed=2).action_space


def test_no_returned_array_is_shared():
    env, twin = make(varying()[0]), make(varying()[0])
    action = env.action_space.high / 3
    returned = [env.reset(seed=0)]
    twin.reset(seed=0)
    arrays = [action]
    for _ in range(3):
        for part in returned[-1]:
            for value in (v for v in part.values() if isinstance(v, np.ndarray)):
                arrays.append(value)
                value += 7
        step = env.step(action)
        assert data_equivalence(step, twin.step(action), exact=True)
        returned.append((step[0], step[4]))
    assert not any(np.shares_memory(a, b) for a, b in combinations(arrays, 2))


def test_scalars_are_python_floats_from_the_reset_on():
    env = make(horizon=2)
    infos = [env.reset(seed=0)[1]]
    _, reward, terminated, truncated, info = env.step(np.zeros(110, dtype=np.float32))
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    for each in [*infos, info]:
        assert {name for name, value in each.items() if type(value) is float} == SCALARS


def test_without_regret_nothing_is_solved(monkeypatch):
    monkeypatch.setattr("cloudnet_env.cloud.route", None)
    env = make(horizon=2, track_regret=False)
    env.reset(seed=0)
    assert SCALARS - env.step(np.zeros(110))[4].keys() == {"optimal_cost", "shortfall", "regret"}


@pytest.mark.parametrize("share", [0, 1])
def test_observations_stay_in_their_space_which_tells_nothing_of_them(share):
    arrays = small_arrays()
    calm = make(Scenario.from_arrays(**arrays, congestion=1))
    arrays["prices"][5], arrays["prices"][6], arrays["arrivals"][7] = 1e9, -1e9, 1e9
    env = make(Scenario.from_arrays(**arrays, congestion=1))
    assert env.observation_space == calm.observation_space
    assert env.reset()[0] in env.observation_space
    for _ in range(12):
        assert env.step(share * env.action_space.high)[0] in env.observation_space


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(7), r"shape \(8,\), not \(7,\)"),
        (np.zeros((1, 8)), "shape"),
        ([0] * 7 + [np.nan], r"action\[7\] is nan"),
        ([np.inf] + [0] * 7, r"action\[0\] is inf"),
        (["a"] * 8, "real numbers"),
        (None, "real numbers"),
        ([[1], [1, 2]], "real numbers"),
    ],
)
def test_a_bad_action_changes_nothing(action, message):
    env = make("adversary", mapping_nodes=3, data_centers=2)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(np.ones(8)), twin.step(np.ones(8)), exact=True)


def test_step_before_reset_and_after_the_end():
    env = make(horizon=1)
    for each in (env, env.unwrapped):
        with pytest.raises(gym.error.ResetNeeded, match="reset"):
            each.step(np.zeros(110))
    env.reset()
    env.step(np.zeros(110))
    with pytest.raises(gym.error.ResetNeeded, match="ended with slot 1"):
        env.step(np.zeros(110))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "diurnl"}, "Did you mean 'diurnal'"),
        ({"scenario": "missing.toml"}, "missing.toml"),
        ({"scenario": 3}, "a name, a TOML file or a Scenario"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": 10**12}, "past the limit"),
        ({"mapping_nodes": 10**6, "data_centers": 10**6}, "links .* past the limit"),
        ({"network_seed": -1}, "network_seed"),
        ({"holding_cost": float("nan")}, "holding_cost"),
        ({"scenario": "example", "data_centers": 3}, "brings its own network"),
        ({"scenario": "example", "horizon": 10**6}, "has only"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        make(**arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": np.ones((12, 3))}, r"prices must have shape \(12, 2\)"),
        ({"prices": np.ones((0, 2))}, "prices must have shape"),
        ({"arrivals": np.ones((11, 3))}, r"arrivals must have shape \(12, 3\)"),
        ({"arrivals": -np.eye(12, 3, -4)}, r"negative, but arrivals\[4, 0\] is -1"),
        ({"prices": np.full((12, 2), np.nan)}, r"prices\[0, 0\] is nan"),
        ({"prices": -np.eye(12, 2, -4)}, "in slot 5.*congestion"),
        ({"congestion": [1, 0]}, "above 0"),
        ({"congestion": [1, 1, 1]}, "congestion must have shape"),
        ({"link_cost": np.ones((3, 2))}, "link_cost must have shape"),
        ({"leftover_cost": -1}, "leftover_cost"),
        ({"network": None}, "must be a Network"),
        ({"times": ["2024-01-01"] * 12}, "later than the one before"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_arrays(**small_arrays() | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, -1]], [[1, 1]], [1, 1]), r"link_capacity\[0, 1\] is -1"),
        (([[1, 1]], [[1]], [1, 1]), r"link_cost must have shape \(1, 2\)"),
        (([[1]], [[1]], [np.inf]), "finite"),
        (([1], [1], [1]), r"shape \(J, K\)"),
        (([["a"]], [[1]], [1]), "real numbers"),
        (([[1, 1]], [[1, 1]], [1, 1], ["a"], ["b", "b"]), "2 different names"),
    ],
)
def test_bad_networks(arguments, message):
    with pytest.raises(InputError, match=message):
        Network(*arguments)


def test_a_scenario_keeps_its_own_copy():
    arrays = small_arrays()
    scenario = Scenario.from_arrays(**arrays)
    arrays["prices"][:] = 0
    assert scenario.draw().series["prices"].min() >= 1


def test_a_process_of_the_users_own():
    def process(rng, horizon):
        return rng.uniform(1, 2, (horizon, 2)), rng.poisson(20, (horizon, 3))

    network = small_arrays()["network"]
    env = make(Scenario.from_process(network, process), horizon=4)
    env.reset(seed=5)
    assert np.array_equal(
        env.step(np.zeros(8))[0]["prices"], process(np.random.default_rng(5), 4)[0][0]
    )
    with pytest.raises(InputError, match="must return prices, arrivals"):
        make(Scenario.from_process(network, lambda rng, horizon: None)).reset()


def test_a_worker_finds_the_id_without_an_import():
    envs = gym.vector.AsyncVectorEnv(
        [partial(gym.make, "cloudnet_env:CloudNet-v0")],
        context="spawn",
    )
    envs.reset(seed=2)
    arrivals = envs.step(np.zeros((1, 110)))[0]["arrivals"][0]
    envs.close()
    assert np.array_equal(arrivals, make_scenario().draw(2).series["arrivals"][0])


def test_the_world_and_the_agents_import_nothing_heavy():
    heavy = "{'torch', 'pandas', 'matplotlib'}"
    code = f"import sys, cloudnet_env; from agents import *; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_memory_does_not_hold_every_slots_flows():
    env = make(horizon=400, mapping_nodes=80, data_centers=80)
    agent = make_agent("per-slot", env)
    tracemalloc.start()
    obs, _ = env.reset(seed=0)
    for _ in range(400):
        obs, *_, info = env.step(agent.act(obs))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert info["regret"] == pytest.approx(0, abs=1e-3)
    assert peak < 400 * 80 * 80 * 8 / 3


def test_a_pickled_scenario_plays_the_same():
    scenario = make_scenario("diurnal", horizon=6)
    envs = make(scenario), make(pickle.loads(pickle.dumps(scenario)))
    first, second = (column(episode(env, make_agent("mosp", env)), "regret") for env in envs)
    assert np.array_equal(first, second)
