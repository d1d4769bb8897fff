import pickle

import gymnasium as gym
import numpy as np
import pytest
from playing import column, episode

from agents import make_agent
from cloudnet_env import InputError
from cloudnet_env.learning import ScaleAction, ScaleObservation


@pytest.mark.parametrize("name", ["greedy", "per-slot"])
@pytest.mark.parametrize(
    "wrap",
    [
        ScaleAction,
        ScaleObservation,
        gym.wrappers.FlattenObservation,
        lambda env: gym.wrappers.RescaleAction(env, 0.0, 1.0),
        lambda env: gym.make("CloudNetRL-v0", scenario=env.unwrapped.scenario),
    ],
)
def test_an_agent_is_not_played_in_other_units(name, wrap, small):
    env = wrap(gym.make("CloudNet-v0", **small))
    with pytest.raises(InputError, match="Play it on CloudNet-v0"):
        episode(env, make_agent(name, env))


def test_what_keeps_the_units_is_played(small):
    plain = gym.make("CloudNet-v0", **small)
    expected = column(episode(plain, make_agent("mosp", plain)), "cost")
    clipped = gym.wrappers.ClipAction(plain)
    teacher = pickle.loads(pickle.dumps(make_agent("mosp", gym.make("CloudNetRL-v0", **small))))
    for env, agent in ((clipped, make_agent("mosp", clipped)), (plain, teacher)):
        np.testing.assert_array_equal(column(episode(env, agent), "cost"), expected)
