"""Which scaling and which slots an environment gives to a model."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from playing import small_arrays
from stable_baselines3 import PPO

from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.learning import ScaleAction, ScaleObservation, Scaling, ShapeReward, to_sb3

pytestmark = pytest.mark.filterwarnings("error")


def make(scenario, **arguments):
    return gym.make("CloudNetRL-v0", scenario=scenario, track_regret=False, **arguments)


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("unlimited", [(1, 0), (0, 1), (1, 1)])
def test_the_size_of_an_unlimited_capacity_changes_nothing(centered, unlimited):
    arrays = small_arrays()

    def scenario(size):
        links = np.array([[1.0, 1], [1, 0], [1, 1]]) * (size if unlimited[0] else 60)
        network = Network(links, np.ones((3, 2)), [size if unlimited[1] else 90, 90])
        return Scenario.from_arrays(**arrays | {"network": network})

    def played(size):
        env = make(scenario(size), scaling=Scaling.of(scenario(size), centered))
        env.reset(seed=0)
        return [env.step(action) for action in np.linspace(-1, 1, 12)[:, None].repeat(8, 1)]

    results = played(1e9)
    assert data_equivalence(results, played(1e3), exact=True)
    assert results[-1][4]["action"].max() <= 4 * arrays["arrivals"].max(0).sum()
    Scaling.of(scenario(1e9)).check(scenario(1e30).problem)
    with pytest.raises(InputError, match="capacity"):
        Scaling.of(scenario(1e9)).check(scenario(50).problem)


def test_a_model_cannot_be_moved_to_another_scaling(small, tmp_path):
    trained = make("iid", scaling="centered", **small)
    model, scaling = PPO("MlpPolicy", trained, device="cpu"), trained.unwrapped.scaling
    model.save(tmp_path / "model.zip")
    model.set_env(make("diurnal", scaling=scaling.to_json(), **small))
    model.set_env(make("iid", scaling=replace(scaling, reward_unit=1.0), **small))
    for other in (make("iid", **small), make("diurnal", scaling="centered", **small)):
        with pytest.raises(ValueError, match="made with scaling=<Scaling"):
            PPO.load(tmp_path / "model.zip", other)
    assert model.observation_space == gym.spaces.Box(-10, 10, model.observation_space.shape)


def test_wrappers_share_one_scaling(small):
    plain = gym.make("CloudNet-v0", **small)
    centered, default = (Scaling.of(plain.unwrapped.scenario, c) for c in (True, False))
    acting = gym.wrappers.RecordEpisodeStatistics(ScaleAction(plain, centered))
    assert ScaleObservation(ShapeReward(acting, default)).scaling is centered
    assert ScaleAction(ScaleObservation(plain, centered)).scaling is centered
    with pytest.raises(InputError, match="another scaling than the ScaleAction"):
        ScaleObservation(acting, default)


@pytest.mark.parametrize(
    "build",
    [
        make,
        lambda scenario: make(scenario, scaling="centered"),
        lambda scenario: gym.make_vec("CloudNetRL-v0", 2, scenario=scenario),
        lambda scenario: ScaleObservation(gym.make("CloudNet-v0", scenario=scenario)),
    ],
)
def test_a_scaling_that_has_seen_the_slots_to_come_is_warned_of(build, recording):
    with pytest.warns(UserWarning, match="all 36 slots of this recording"):
        build(recording)


def test_random_windows_cover_the_training_part_and_stay_in_it(recording):
    part, prices = recording.window(0, 20), recording.draw().series["prices"]
    env, windows = make(part, window=16).unwrapped, set()
    for seed in range(60):
        env.reset(seed=seed)
        windows.add(env.foresight().series["prices"].tobytes())
    assert windows == {prices[start : start + 16].tobytes() for start in range(5)}
    assert env.scaling.agrees_with(Scaling.of(part))
    assert [slots.first_unseen(recording) for slots in env.scaling.trained] == [20]
    vector = gym.make_vec("CloudNetRL-v0", 1, scenario=part, window=16)
    assert vector.scaling.trained == env.scaling.trained
    vector.reset(seed=3), env.reset(seed=3)
    assert (vector.step(np.zeros((1, 8)))[0] == env.step(np.zeros(8))[0]).all()
    with pytest.raises(InputError, match="no window of 21"):
        make(part, window=21)


@pytest.mark.parametrize("form", ["id", "wrappers", "vector"])
def test_an_assigned_scenario_is_played_or_refused(form, small):
    first = make_scenario("iid", **small)
    scaling, other = Scaling.of(first), make_scenario("diurnal", **small | {"horizon": 5})

    def built(scenario):
        if form == "vector":
            return to_sb3(gym.make_vec("CloudNetRL-v0", 1, scenario=scenario, scaling=scaling))
        if form == "id":
            return make(scenario, scaling=scaling)
        plain = gym.make("CloudNet-v0", scenario=scenario)
        return ScaleObservation(ShapeReward(ScaleAction(plain, scaling)))

    def played(env, scenario=None):
        if scenario is not None:
            (env.set_attr if form == "vector" else env.set_wrapper_attr)("scenario", scenario)
        if form == "vector":
            env.seed(0), env.reset()
            return [env.step(np.zeros((1, 8)))[:3] for _ in range(5)]
        env.reset(seed=0)
        return [env.step(np.zeros(8))[:3] for _ in range(5)]

    env = built(first)
    assert data_equivalence(played(env, other), played(built(other)), exact=True)
    series = first.draw(0).series
    for scenario, cause in [
        (make_scenario("iid", network_seed=1, **small), "another network"),
        (Scenario.from_arrays(first.network, **series), "other recorded slots"),
    ]:
        with pytest.raises(InputError, match=cause):
            played(env, scenario)
