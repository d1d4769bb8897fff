"""A policy from outside is ranked as it was trained, and on other slots."""

import io
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import small_arrays
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from agents import RLAgent
from cloudnet_env import InputError, Scenario, make_scenario
from cloudnet_env.learning import ScaleAction, ScaleObservation, Scaling, to_sb3
from cloudnet_env.learning.seen import SeenSlots
from cloudnet_lab import compare

pytestmark = pytest.mark.filterwarnings("error")
IDS = {"CloudNetRL-v0": "MlpPolicy", "CloudNet-v0": "MultiInputPolicy"}


def ranked(scenario, seeds=1, **parameters):
    return compare(scenario, {"m": ("rl", parameters)}, seeds, limit=False)


def score(scenario, **parameters):
    return ranked(scenario, **parameters)["m"].measures["score"][0]


def own_score(policy, env, seed=0):
    obs, money, done = env.reset(seed=seed)[0], [], False
    while not done:
        obs, reward, done, _, info = env.step(policy(obs))
        money.append(info.get("unshaped_reward", reward))
    return -np.mean(money)


def learning_env(scenario, measured):
    return gym.make("CloudNetRL-v0", scenario=scenario, scaling=Scaling.of(measured))


def reloaded(model, env=None):
    file = io.BytesIO()
    model.save(file)
    file.seek(0)
    return type(model).load(file, env, device="cpu")


class Remembering:
    def reset(self):
        self.total = 0.0

    def __call__(self, seen):
        self.total += seen[0] / 20
        return np.full(8, self.total)


@pytest.mark.parametrize("name", ["diurnal", "dispatch"])
def test_a_function_a_module_and_an_object_score_as_in_their_own_environment(name, small):
    scenario = make_scenario(name, **small | {"mapping_nodes": 3 if name == "diurnal" else 2})
    env = gym.make("CloudNetRL-v0", scenario=scenario, scaling="centered")
    module, memory = torch.nn.Linear(env.observation_space.shape[0], 8), Remembering()
    memory.reset()
    for model, policy in [
        (lambda seen: seen[:8], lambda seen: seen[:8]),
        (module, lambda seen: module(torch.tensor(seen)).detach().numpy()),
        (Remembering(), memory),
    ]:
        scores = ranked(scenario, 2, model=model, scaling=env.unwrapped.scaling)["m"].measures
        assert scores["score"][1] == pytest.approx(own_score(policy, env, 1), rel=1e-12)


def test_a_function_in_real_units_and_mistakes(small):
    scenario = make_scenario(**small)
    scaling, plain = Scaling.of(scenario), gym.make("CloudNet-v0", scenario=scenario)

    def policy(obs):
        return np.full(8, obs["queues"].sum() / 9)

    assert score(scenario, model=policy, scaling=False) == pytest.approx(own_score(policy, plain))
    model = A2C("MlpPolicy", gym.make("CloudNetRL-v0", scenario=scenario, scaling="centered"))
    for parameters, cause in [
        ({"model": policy}, "Also pass scaling="),
        ({"model": model, "scaling": scaling}, "built with another scaling"),
        ({"model": lambda seen: 0.0, "scaling": scaling}, r"action must have shape \(8,\)"),
        ({"model": model, "trained_on": -1}, "trained_on"),
    ]:
        with pytest.raises(InputError, match=cause):
            ranked(scenario, **parameters)


@pytest.mark.parametrize(("env_id", "policy"), IDS.items())
@pytest.mark.parametrize(("algorithm", "options"), [(A2C, {}), (SAC, {"buffer_size": 50})])
def test_a_model_that_lost_its_normalisation_is_refused(env_id, policy, algorithm, options, small):
    scenario = make_scenario(**small)

    def envs():
        return to_sb3(gym.make_vec(env_id, 2, scenario=scenario, track_regret=False))

    def trained(env):
        return algorithm(policy, env, seed=0, device="cpu", **options).learn(10)

    model = trained(normalizing := VecNormalize(envs()))
    assert score(scenario, model=reloaded(model, normalizing)) == score(scenario, model=model)
    for env in (None, VecNormalize(envs())):
        with pytest.raises(InputError, match=r"VecNormalize\.load"):
            ranked(scenario, model=reloaded(model, env))
    if algorithm is A2C:
        with pytest.warns(UserWarning, match="VecNormalize"):
            ranked(scenario, model=reloaded(model, envs()))
    rewards_only = trained(VecNormalize(envs(), norm_obs=False))
    assert score(scenario, model=reloaded(rewards_only)) == score(scenario, model=rewards_only)


def test_a_model_goes_to_workers_without_its_environment(small, tmp_path):
    scenario = make_scenario(**small)
    envs = make_vec_env("CloudNetRL-v0", env_kwargs={"scenario": scenario}, monitor_dir=tmp_path)
    model = A2C("MlpPolicy", VecNormalize(envs), device="cpu").learn(10)
    sent = pickle.loads(pickle.dumps(RLAgent.for_workers({"model": model})))
    assert score(scenario, **sent) == score(scenario, model=model)
    assert model.get_env() is not None
    envs.close()


def test_a_wrapper_that_keeps_the_spaces_is_warned_of(small):
    scenario, wrappers = make_scenario(**small), gym.wrappers
    own = ScaleObservation(ScaleAction(gym.make("CloudNet-v0", scenario=scenario)))
    ranked(scenario, model=A2C("MlpPolicy", own, device="cpu"))
    vector = gym.make_vec("CloudNetRL-v0", 2, scenario=scenario)
    for env in (
        wrappers.TransformObservation(own, np.tanh, own.observation_space),
        wrappers.TransformAction(own, np.tanh, own.action_space),
        to_sb3(wrappers.vector.TransformAction(vector, np.tanh)),
    ):
        with pytest.warns(UserWarning, match="is not applied here"):
            ranked(scenario, model=A2C("MlpPolicy", env, device="cpu"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_model_plays_after_its_processes_have_ended(small):
    scenario = make_scenario(**small)
    envs = SubprocVecEnv([lambda: gym.make("CloudNetRL-v0", scenario=scenario)], "fork")
    try:
        model = A2C("MlpPolicy", envs, device="cpu").learn(5)
        before = score(scenario, model=model)
    finally:
        envs.close()
    assert score(scenario, model=model) == before


def test_the_split_is_that_of_the_training_not_of_the_scaling(recording):
    def slots_left(**parameters):
        return ranked(recording, **parameters).setting["horizon"]

    first = recording.window(0, 8)
    env = learning_env(recording.window(0, 20), first)
    model = A2C("MlpPolicy", env, device="cpu")
    assert slots_left(model=reloaded(model)) == 16
    assert slots_left(model=lambda seen: np.zeros(8), scaling=env.unwrapped.scaling.to_json()) == 16
    model.set_env(learning_env(recording.window(20, 30), first))
    assert slots_left(model=model) == 16
    assert slots_left(model=model.learn(5)) == 6
    parts = [lambda n=n: learning_env(recording.window(n, n + 9), first) for n in (0, 22)]
    assert slots_left(model=A2C("MlpPolicy", DummyVecEnv(parts), device="cpu").learn(5)) == 5


def test_a_split_that_cannot_be_known_is_said_so():
    arrays = small_arrays(horizon=36)
    whole = Scenario.from_arrays(**arrays)
    part, in_cents = whole.window(0, 20), arrays | {"prices": 100 * arrays["prices"]}
    scaled = A2C("MlpPolicy", learning_env(part, part), device="cpu")
    for scenario, parameters in [
        (whole, {"model": A2C("MultiInputPolicy", gym.make("CloudNet-v0", scenario=part))}),
        (whole, {"model": lambda seen: np.zeros(8), "scaling": Scaling.of(whole.window(0, 5))}),
        (Scenario.from_arrays(**in_cents), {"model": scaled}),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            notes = ranked(scenario, **parameters).notes
        assert "trained_on=" in str(caught[0].message) and "trained_on=" in " ".join(notes)
        assert ranked(scenario, **parameters, trained_on=20).setting["horizon"] == 16
    assert not ranked(whole.window(20, 36), model=scaled).notes


@pytest.mark.parametrize(
    ("rows", "corrected", "expected"),
    [
        (range(60), [0], 40),
        (range(60), [39], 40),
        (range(60), range(0, 60, 3), 40),
        (range(36, 60), [1], 4),
        ([*range(15), *range(18, 60)], [], 40),
        ([*range(15), 14, 14, *range(15, 60)], [], 42),
        (range(40, 60), [], 0),
    ],
)
def test_slots_with_no_times_are_found_after_an_edit(rows, corrected, expected):
    arrays = small_arrays(horizon=60)
    seen = SeenSlots.of(Scenario.from_arrays(**arrays).window(0, 40))
    edited = {name: arrays[name][list(rows)] for name in ("prices", "arrivals")}
    edited["prices"][list(corrected), 0] += 0.01
    assert seen.first_unseen(Scenario.from_arrays(arrays["network"], **edited)) == expected
