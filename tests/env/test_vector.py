import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from cloudnet_env import EpisodeError, InputError
from cloudnet_env.learning import to_sb3

IDS = ("CloudNet-v0", "CloudNetRL-v0")
pytestmark = pytest.mark.filterwarnings("error", "ignore:The scaling was measured")


def same(first, second):
    """Equal to the last bit, in type too, down through containers and object arrays."""
    assert type(first) is type(second)
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), [second[key] for key in first]
    if isinstance(first, tuple | list) or getattr(first, "dtype", None) == np.dtype(object):
        for pair in zip(first, second, strict=True):
            same(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=True)


def pair(env_id, count, mode=AutoresetMode.NEXT_STEP, **arguments):
    native = gym.make_vec(env_id, count, autoreset_mode=mode, **arguments)
    looped = gym.make_vec(env_id, count, "sync", {"autoreset_mode": mode}, **arguments)
    return native, looped


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", IDS)
def test_three_episodes_equal_gymnasiums_own_loop(env_id, mode, small):
    native, looped = pair(env_id, 3, mode, **small)
    assert native.action_space == looped.action_space
    assert native.observation_space == looped.observation_space
    same(native.reset(seed=5), looped.reset(seed=5))
    native.action_space.seed(0)
    ends = 0
    while ends < 3:
        actions = native.action_space.sample()
        result = native.step(actions)
        same(result, looped.step(actions))
        assert result[0] in native.observation_space
        ends += result[2].all()
        if result[2].all() and mode is AutoresetMode.DISABLED:
            options = [{"reset_mask": np.ones(3, bool)} for _ in range(2)]
            same(native.reset(options=options[0]), looped.reset(options=options[1]))


@settings(max_examples=12)
@given(
    st.sampled_from(IDS),
    st.sampled_from(["diurnal", "price-spikes", "adversary", "dispatch"]),
    st.integers(1, 4),
    st.integers(1, 4),
    st.integers(1, 4),
    st.lists(st.integers(0, 2**70), min_size=1, max_size=3),
)
def test_any_size_and_seeds_equal_the_loop(env_id, scenario, nodes, centers, horizon, seeds):
    sizes = {"mapping_nodes": nodes, "data_centers": centers, "horizon": horizon}
    native, looped = pair(env_id, len(seeds), scenario=scenario, track_regret=False, **sizes)
    same(native.reset(seed=seeds), looped.reset(seed=seeds))
    native.action_space.seed(0)
    for _ in range(horizon + 2):
        actions = 1.5 * native.action_space.sample()
        same(native.step(actions), looped.step(actions))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("most", [5, 12, 20])
def test_a_time_limit_equals_gymnasiums_own(mode, most, small_dispatch):
    arguments = {"scenario": "dispatch", "max_episode_steps": most, "track_regret": False}
    native, looped = pair("CloudNetRL-v0", 2, mode, **arguments, **small_dispatch)
    same(native.reset(seed=5), looped.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(15):
        actions = native.action_space.sample()
        same(native.step(actions), looped.step(actions))


def test_autoreset_drops_no_step(small):
    envs, single = gym.make_vec("CloudNet-v0", 2, **small), gym.make("CloudNet-v0", **small)
    action = single.action_space.high / 3
    envs.reset(seed=3)
    totals = np.reshape([envs.step([action, action])[1][1] for _ in range(3 * 13)], (3, 13)).sum(1)
    expected = []
    for seed in (4, None, None):
        single.reset(seed=seed)
        expected.append(sum(single.step(action)[1] for _ in range(12)))
    assert len(set(expected)) == 3
    np.testing.assert_allclose(totals, expected, rtol=1e-12)


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("env_id", IDS)
def test_every_scalar_is_a_float_from_the_reset_on(env_id, vectorization, small):
    envs = gym.make_vec(env_id, 2, vectorization, **small)
    infos = [envs.reset(seed=0)[1], envs.step(envs.single_action_space.high[None].repeat(2, 0))[4]]
    for info in infos:
        assert {v.dtype for k, v in info.items() if not k.startswith("_")} == {np.dtype(float)}
    assert (infos[1]["cost"] % 1 != 0).all()


@pytest.mark.parametrize("env_id", IDS)
def test_returns_share_no_memory_and_copies_go_on_alike(env_id, recording):
    envs = gym.make_vec(env_id, 2, scenario=recording)
    actions = envs.action_space.high / 2
    envs.reset(seed=0)
    arrays = []
    for _ in range(2):
        for part in envs.step(actions):
            arrays += part.values() if isinstance(part, dict) else [part]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])
    copies = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    for array in arrays:
        array.fill(0)
    expected = envs.step(actions)
    for other in copies:
        same(other.step(actions), expected)


@pytest.mark.parametrize("env_id", IDS)
def test_mistakes_are_named_and_change_nothing(env_id, small):
    envs, fresh = (gym.make_vec(env_id, 2, autoreset_mode="Disabled", **small) for _ in range(2))
    good = envs.action_space.high / 2
    with pytest.raises(EpisodeError):
        envs.step(good)
    envs.reset(seed=0), fresh.reset(seed=0)
    for bad, cause in ((good[0], "shape"), (good * np.inf, "finite")):
        with pytest.raises(InputError, match=cause):
            envs.step(bad)
    with pytest.raises(InputError, match="list of 2"):
        envs.reset(seed=[1])
    with pytest.raises(InputError, match="sync"):
        envs.reset(seed=9, options={"reset_mask": np.array([True, False])})
    for _ in range(12):
        same(envs.step(good), fresh.step(good))
    with pytest.raises(EpisodeError, match="reset"):
        envs.step(good)


def test_bad_arguments_are_named(convex):
    for arguments, cause in [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**9}, "limit"),
        ({"autoreset_mode": "later"}, "NextStep"),
        ({"render_mode": "human"}, "rgb_array"),
        ({"scenario": convex}, "sync"),
    ]:
        with pytest.raises(InputError, match=cause):
            gym.make_vec("CloudNet-v0", **arguments)


def test_workers_find_the_id_under_spawn(small):
    spawned = gym.make_vec("cloudnet_env:CloudNetRL-v0", 1, "async", {"context": "spawn"}, **small)
    try:
        assert data_equivalence(
            spawned.reset(seed=2), gym.make_vec("CloudNetRL-v0", 1, **small).reset(seed=2)
        )
    finally:
        spawned.close()


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    ("env_id", "more"),
    [(IDS[0], {}), (IDS[1], {}), (IDS[1], {"scenario": "dispatch", "max_episode_steps": 9})],
)
def test_the_adapter_equals_dummy_vec_env(env_id, more, mode, small):
    small = small | more | {"track_regret": not more}
    native = gym.make_vec(env_id, 2, autoreset_mode=mode, **small)
    adapted, dummy = to_sb3(native), DummyVecEnv([lambda: gym.make(env_id, **small)] * 2)
    assert adapted.seed(7) == dummy.seed(7)

    def plain(obs):
        return dict(obs) if isinstance(obs, dict) else obs

    same(plain(adapted.reset()), plain(dummy.reset()))
    native.action_space.seed(0)
    for _ in range(3 * 12):
        actions = native.action_space.sample()
        (obs, *rest), (expected_obs, *expected) = adapted.step(actions), dummy.step(actions)
        same((plain(obs), rest), (plain(expected_obs), expected))
        same(adapted.reset_infos, dummy.reset_infos)
    assert "terminal_observation" in rest[2][0]
    for name in ("action_space", "observation_space", "np_random_seed", "render_mode"):
        assert adapted.get_attr(name) == dummy.get_attr(name)
        assert adapted.env_method("get_wrapper_attr", name, indices=1) == dummy.get_attr(name, 1)
    same(*([rng.random() for rng in envs.get_attr("np_random")] for envs in (adapted, dummy)))
    same(adapted.env_method("reset"), dummy.env_method("reset"))


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_what_a_wrapper_adds_reaches_the_step_that_ends_an_episode(mode):
    native = gym.make_vec("CloudNetRL-v0", 2, horizon=3, autoreset_mode=mode, track_regret=False)
    adapted = to_sb3(gym.wrappers.vector.RecordEpisodeStatistics(native))
    adapted.reset()
    _, rewards, _, infos = zip(*(adapted.step(np.zeros((2, 110))) for _ in range(3)), strict=True)
    assert infos[-1][1]["episode"]["r"] == pytest.approx(np.sum(rewards, 0)[1], rel=1e-5)
    assert "episode" not in adapted.reset_infos[1]


def test_the_adapter_serves_the_librarys_tools(small):
    adapted = VecMonitor(to_sb3(gym.make_vec("CloudNetRL-v0", 2, render_mode="rgb_array", **small)))
    adapted.reset()
    infos = [adapted.step(np.zeros((2, 8)))[3] for _ in range(12)]
    assert infos[-1][0]["episode"]["l"] == 12
    assert adapted.render().shape == (2 * 544, 960, 3)
    assert [problem.horizon for problem in adapted.get_attr("problem")] == [12, 12]
    adapted.set_attr("track_regret", False)
    adapted.env_method("reset")
    assert "regret" not in adapted.step(np.zeros((2, 8)))[3][0]
    with pytest.raises(InputError, match="indices"):
        adapted.set_attr("track_regret", True, indices=0)
    with pytest.raises(InputError, match="make_vec"):
        to_sb3(gym.make("CloudNetRL-v0", **small))
