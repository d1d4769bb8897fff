"""Other RL libraries, used as their own manuals say."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from cloudnet_env import InputError, make_scenario, parallel_env
from cloudnet_env.catalog import SHIPPED
from cloudnet_env.learning import ScaleAction, ScaleObservation, Scaling

IDS = ("CloudNet-v0", "CloudNetRL-v0")
SIZE = {"mapping_nodes": 2, "data_centers": 2, "horizon": 4, "track_regret": False}


def replayed(env, actions):
    env.reset(seed=3)
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("env_id", IDS)
def test_torchrl_makes_either_id(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)
    torchrl = pytest.importorskip("torchrl.envs")
    env = torchrl.GymEnv(env_id, scenario="dispatch", **SIZE)
    env.set_seed(3)
    rollout = env.rollout(9)
    expected = replayed(gym.make(env_id, scenario="dispatch", **SIZE), rollout["action"].numpy())
    assert rollout["next", "done"].ravel().tolist() == [step[2] for step in expected]


@pytest.mark.parametrize(
    ("env_id", "mode", "more"),
    [
        ("CloudNet-v0", "Disabled", {}),
        ("CloudNet-v0", "SameStep", {}),
        ("CloudNetRL-v0", "Disabled", {}),
        ("CloudNetRL-v0", "SameStep", {"action_key": "applied_action"}),
    ],
)
def test_torchrl_plays_the_vector_forms_across_episodes(env_id, mode, more):
    envs = gym.make_vec(env_id, 2, autoreset_mode=mode, **SIZE, **more)
    assert envs.autoreset_mode.value == mode
    wrapped = pytest.importorskip("torchrl.envs").GymWrapper(envs)
    rollout = wrapped.rollout(9, break_when_any_done=False)
    assert rollout["next", "done"][1].ravel().nonzero().ravel().tolist() == [3, 7]


def test_the_applied_action_can_have_another_key():
    envs = (
        gym.make("CloudNetRL-v0", **SIZE),
        gym.make("CloudNetRL-v0", action_key="x_action", **SIZE),
    )
    usual, renamed = (replayed(env, np.zeros((1, 6)))[0][4] for env in envs)
    assert "action" not in renamed and (renamed["x_action"] == usual["action"]).all()


def stored_forms():
    scaling = Scaling.of(make_scenario("diurnal", mapping_nodes=2, data_centers=2), centered=True)
    return [
        gym.make("CloudNet-v0", scenario=SHIPPED["example"], horizon=np.int64(4)),
        gym.make("CloudNetRL-v0", scaling="centered", **SIZE),
        gym.make("CloudNetRL-v0", scenario="dispatch", window=3, **SIZE),
        gym.make("CloudNetRL-v0", scaling=scaling, **SIZE),
        ScaleObservation(ScaleAction(gym.make("CloudNet-v0", **SIZE), scaling)),
    ]


def test_a_spec_survives_json_with_its_scaling():
    for env in stored_forms():
        again, actions = (
            gym.make(EnvSpec.from_json(env.spec.to_json())),
            [env.action_space.high / 3],
        )
        assert data_equivalence(replayed(again, actions), replayed(env, actions), exact=True)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_minari_recovers_the_environment_of_a_dataset(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    pytest.importorskip("pyarrow")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for index, env in enumerate(stored_forms()):
        actions = np.array([env.action_space.high / 3] * 3)
        first = env.reset(seed=3)[0]
        seen, rewards, ends, cuts, _ = zip(*map(env.step, actions), strict=True)
        seen = [first, *seen]
        stacked = {k: [o[k] for o in seen] for k in first} if isinstance(first, dict) else seen
        episode = minari.data_collector.EpisodeBuffer(
            None, 3, None, stacked, actions, list(rewards), list(ends), list(cuts)
        )
        name = f"cloudnet/form{index}-v0"
        minari.create_dataset_from_buffers(name, [episode], env, data_format="arrow")
        dataset = minari.load_dataset(name)
        again = replayed(dataset.recover_environment(), dataset[0].actions)
        assert tuple(step[1] for step in again) == rewards


@pytest.mark.parametrize("scenario", ["iid", "dispatch"])
def test_supersuit_pads_the_team_into_a_vector_environment(scenario):
    supersuit = pytest.importorskip("supersuit")
    team, alone = (parallel_env(scenario, flat=True, **SIZE) for _ in range(2))
    padded = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(team))
    envs = supersuit.pettingzoo_env_to_vec_env_v1(padded)
    envs.reset(seed=3), alone.reset(seed=3)
    rewards = envs.step(np.ones((4, 2)))[1]
    expected = alone.step({a: np.ones(alone.action_space(a).shape) for a in alone.agents})[1]
    np.testing.assert_allclose(rewards, list(expected.values()), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_rescaling_an_absent_link_is_named_as_the_cause():
    env = gym.wrappers.RescaleAction(gym.make("CloudNet-v0", scenario="dispatch"), -1.0, 1.0)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"absent link.*CloudNetRL-v0"):
        env.step(np.zeros(env.action_space.shape))
