import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import small_arrays
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env

from agents import make_agent
from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.learning import ScaleAction, ScaleObservation, Scaling, ShapeReward

pytestmark = pytest.mark.filterwarnings("error")


def learning_env(scenario, centered):
    scaling = Scaling.of(scenario, centered)
    return gym.make("CloudNetRL-v0", scenario=scenario, scaling=scaling, track_regret=False)


def played(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action) for action in actions]


def test_both_checkers_and_make_vec_env_give_no_warning():
    env = gym.make("CloudNetRL-v0", horizon=20)
    check_env(env.unwrapped)
    env_checker.check_env(env)
    assert make_vec_env("cloudnet_env:CloudNetRL-v0", 2).reset().dtype == np.float32
    env.reset(seed=0)
    assert [type(part) for part in env.step(env.action_space.sample())[1:4]] == [float, bool, bool]


def test_it_is_the_three_wrappers_around_the_same_dynamics(small):
    wrapped = ScaleObservation(ShapeReward(ScaleAction(gym.make("CloudNet-v0", **small))))
    actions = np.random.default_rng(0).uniform(-1, 1, (12, 8))
    results = played(gym.make("CloudNetRL-v0", **small), actions, seed=4)
    assert data_equivalence(results, played(wrapped, actions, seed=4), exact=True)
    assert data_equivalence(results, played(gym.make(wrapped.spec), actions, seed=4), exact=True)
    real = played(gym.make("CloudNet-v0", **small), [r[4]["action"] for r in results], seed=4)
    for (*_, info), (_, reward, *_, expected) in zip(results, real, strict=True):
        assert data_equivalence(info, expected | {"unshaped_reward": reward}, exact=True)


@pytest.mark.parametrize("centered", [False, True])
def test_the_ends_of_the_box_are_zero_and_capacity(centered, recording):
    levels = np.array([-7, *np.linspace(-1, 1, 9), 7], np.float32)
    results = played(learning_env(recording, centered), levels[:, None].repeat(8, 1))
    real, capacity = np.array([r[4]["action"] for r in results]), recording.network.capacity
    assert (real[:2] == 0).all() and (real[-2:] == capacity).all()
    assert (np.diff(real[1:-1], axis=0) > 0).all()
    if centered:
        mean_arrivals = recording.draw().series["arrivals"].mean(0)
        np.testing.assert_allclose(real[5, :6].reshape(3, 2).sum(1), mean_arrivals)
    else:
        np.testing.assert_allclose(real[1:-1], np.linspace(0, capacity, 9))


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 9), st.booleans(), st.sampled_from([0.0, 0.1, 1000.0]))
def test_shaping_keeps_the_ranking_of_whole_episodes(seed, horizon, centered, leftover_cost):
    sizes = {"mapping_nodes": 2, "data_centers": 3, "horizon": horizon}
    env = learning_env(make_scenario("diurnal", leftover_cost=leftover_cost, **sizes), centered)
    scaling, rng = env.unwrapped.scaling, np.random.default_rng(seed)
    for episode in range(3):
        results = played(env, rng.uniform(-1, 1, (horizon, 9)), seed + episode)
        costs, backlogs = (np.array([r[4][k] for r in results]) for k in ("cost", "backlog"))
        score = (costs.sum() + 10 * backlogs.sum() + leftover_cost * backlogs[-1]) / horizon
        # One falling line for all episodes, whatever their slots.
        expected = horizon * (scaling.baseline - score) / scaling.reward_unit
        assert sum(r[1] for r in results) == pytest.approx(expected, abs=1e-9)
    assert scaling.reward_unit > 0


@settings(max_examples=20)
@given(st.floats(-8, 8), st.floats(-8, 8), st.booleans(), st.booleans())
def test_a_learner_sees_the_same_in_any_units(work_power, money_power, metered, centered):
    arrays = small_arrays()
    arrays["arrivals"][:, 0] = 0

    def in_units(work, money):
        network, each, squared = arrays["network"], money / work, money / work**2
        return Scenario.from_arrays(
            Network(
                network.link_capacity * work,
                network.link_cost * squared,
                network.center_capacity * work,
            ),
            (arrays["prices"] - 2) * each if metered else arrays["prices"] * squared,
            arrays["arrivals"] * work,
            0.5 * squared if metered else None,
            10 * each,
            1000 * each,
        )

    actions = np.random.default_rng(1).uniform(-1, 1, (12, 8))
    scenarios = in_units(1, 1), in_units(10**work_power, 10**money_power)
    first, second = (played(learning_env(each, centered), actions) for each in scenarios)
    for part in (0, 1):
        np.testing.assert_allclose([r[part] for r in first], [r[part] for r in second], atol=1e-5)


@pytest.mark.parametrize("level", [-1.0, 1.0])
@pytest.mark.parametrize("centered", [False, True])
def test_observations_stay_inside_through_spikes_and_empty_networks(level, centered):
    calm, spiked = small_arrays(), small_arrays()
    spiked["prices"][5] = spiked["arrivals"][7] = 1e12
    zeros = np.zeros((3, 2))
    empty = Scenario.from_arrays(
        Network(zeros, zeros, zeros[0]), np.zeros((12, 2)), np.zeros((12, 3)), None, 0, 0
    )
    varying = Scenario.from_arrays(**calm, link_cost=np.arange(72.0).reshape(12, 3, 2))
    scaling = Scaling.of(Scenario.from_arrays(**calm), centered)
    for env in (
        gym.make("CloudNetRL-v0", scenario=Scenario.from_arrays(**spiked), scaling=scaling),
        learning_env(empty, centered),
        learning_env(varying, centered),
    ):
        for obs, reward, *_ in played(env, np.full((12, 8), level)):
            assert obs in env.observation_space and np.isfinite(reward)


def test_copies_resets_and_refused_actions_leave_no_trace(small):
    env, actions = gym.make("CloudNetRL-v0", **small), np.linspace(-1, 1, 96).reshape(12, 8)
    expected = played(env, actions)
    played(env, actions[:5], seed=1)
    played(env, actions[:5])
    for bad in (np.full(8, np.inf), np.full(8, np.nan), 0.0, ["a"] * 8):
        with pytest.raises(InputError, match="action"):
            env.step(bad)
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert data_equivalence([other.step(a) for a in actions[5:]], expected[5:], exact=True)


def test_a_scaling_survives_json_exactly(recording):
    scaling = Scaling.of(recording, centered=True)
    again = Scaling.from_json(json.loads(json.dumps(scaling.to_json())))
    actions = np.linspace(-1, 1, 96).reshape(12, 8)
    envs = (gym.make("CloudNetRL-v0", scenario=recording, scaling=s) for s in (scaling, again))
    assert data_equivalence(*(played(env, actions) for env in envs), exact=True)
    assert again.seen == scaling.seen


def test_misuse_is_named(small, convex, recording):
    learning = gym.make("CloudNetRL-v0", **small)
    for mistake, cause in [
        (lambda: gym.make("CloudNetRL-v0", scenario=convex), "not a cloud network"),
        (lambda: gym.make("CloudNetRL-v0", scaling=Scaling.of(recording)), "another network"),
        (lambda: gym.make("CloudNetRL-v0", scaling="iid"), "Scaling.of"),
        (lambda: Scaling.of("iid"), "make_scenario"),
        (lambda: ScaleAction(learning), "already scaled"),
        (lambda: ShapeReward(learning), "before any wrapper"),
        (lambda: ScaleObservation(gym.make("CartPole-v1")), "CloudNet environment"),
    ]:
        with pytest.raises(InputError, match=cause):
            mistake()


def test_agents_can_be_made_for_it(small):
    env = gym.make("CloudNetRL-v0", **small)
    env.reset(seed=3)
    expected = make_scenario(**small).draw(3).per_slot.action(0)
    assert (make_agent("per-slot", env).act({"slot": np.zeros(1)}) == expected).all()


def test_ppo_with_the_librarys_defaults_improves():
    env = gym.make("CloudNetRL-v0", track_regret=False)
    model, judge = PPO("MlpPolicy", env, seed=0, device="cpu"), copy.deepcopy(env)

    def score():
        obs, total = judge.reset(seed=1000)[0], 0.0
        for _ in range(500):
            obs, _, _, _, info = judge.step(model.predict(obs, deterministic=True)[0])
            total -= info["unshaped_reward"] / 500
        return total

    before = score()
    model.learn(4096)
    assert score() < 0.98 * before
