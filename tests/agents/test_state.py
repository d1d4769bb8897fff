"""Saved states, and live use."""

import json
import subprocess
import sys
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from playing import FIXTURES, column, episode, small_arrays, steps

from agents import AGENTS, MOSP, ODG, Agent, Greedy, Planner, make_agent
from agents.live import Live
from agents.registry import agent_class
from agents.state import STORED_AS
from cloudnet_env import CloudNetEnv, CloudProblem, EpisodeError, InputError, Network, Scenario

SIZE = {"mapping_nodes": 3, "data_centers": 2, "horizon": 50}
OTHERS = ("rl", "home", "cheapest-now")
CAUSAL = [n for n in AGENTS if n not in OTHERS and not agent_class(n).clairvoyant]
LOSSY = {"mosp-distributed": {"delay": 2, "loss": 0.3}}
PROBLEM = Scenario.from_arrays(**small_arrays()).problem
SLOT = {"prices": [1.0, 2.0], "arrivals": [10.0, 20.0, 30.0]}


def through_json(state):
    return json.loads(json.dumps(state, allow_nan=False, sort_keys=True))


@pytest.mark.parametrize("name", CAUSAL)
@pytest.mark.parametrize("slots", [0, 37])
def test_a_loaded_agent_goes_on_to_the_bit(name, slots):
    env = CloudNetEnv("diurnal", **SIZE)
    first, second = (make_agent(name, env, **LOSSY.get(name, {})) for _ in range(2))
    expected = column(episode(env, second), "action")
    obs, _ = steps(env, first, env.reset(seed=0)[0], slots)
    second.load_state(through_json(first.state()))
    assert np.array_equal(
        column(steps(env, second, obs, 50 - slots)[1], "action"), expected[slots:]
    )


@pytest.mark.parametrize("name", CAUSAL)
def test_live_use_equals_the_environment(name):
    env = CloudNetEnv("diurnal", **SIZE | {"horizon": 12})
    infos, live = episode(env, make_agent(name, env)), Live(make_agent(name, env))
    for slot, info in enumerate(infos):
        assert np.array_equal(live.act(), info["action"])
        assert live.record(**env.foresight().slot(slot))["backlog"] == info["backlog"]


DRIVER = """
import json, sys
from agents import Planner
from agents.live import Live
from cloudnet_env import make_scenario

scenario = make_scenario("diurnal", mapping_nodes=3, data_centers=2, horizon=50)
live, actions = Live(Planner(scenario.problem)), []
live.load_state(json.load(sys.stdin))
while live.played < 50:
    actions.append(live.act().tolist())
    live.record(**scenario.draw(0).slot(live.played))
print(json.dumps(actions))
"""


def test_a_new_process_goes_on_with_the_same_actions():
    env = CloudNetEnv("diurnal", **SIZE)
    expected, live = (
        column(episode(env, Planner(env.problem)), "action"),
        Live(Planner(env.problem)),
    )
    for slot in range(35):
        live.act()
        live.record(**env.foresight().slot(slot))
    # Saved between acting and recording, where a crash is most likely to fall.
    live.act()
    printed = subprocess.check_output(
        [sys.executable, "-c", DRIVER], input=json.dumps(live.state()), text=True
    )
    assert np.array_equal(json.loads(printed), expected[35:])


STORED = FIXTURES / "state-format-1.json"


@pytest.mark.parametrize("name", json.loads(STORED.read_text()))
def test_format_1_keeps_opening(name):
    stored = json.loads(STORED.read_text())[name]
    problem = CloudProblem(Network([[40.0, 60.0]], [[1.0, 0.5]], [50.0, 50.0]), horizon=100)
    live = Live(agent_class(name)(problem))
    live.load_state(stored["state"])
    assert live.played == 12
    assert live.act() == pytest.approx(stored["next_action"], rel=1e-3, abs=1e-3)


def test_a_renamed_attribute_keeps_its_stored_key(monkeypatch):
    class Renamed(Greedy):
        memory = ("_count",)
        _count = 3

    monkeypatch.setitem(STORED_AS, "Renamed", {"_count": "_seen"})
    first, second = Renamed(PROBLEM), Renamed(PROBLEM)
    first._count = 7
    assert first.state()["memory"] == {"_seen": 7}
    second.load_state(first.state())
    assert second._count == 7


class Keeper(Agent):
    memory = ("kept",)
    kept = None

    def act(self, obs):
        return self.problem.start()


def alike(a, b):
    if isinstance(a, np.ndarray | np.generic):
        return type(a) is type(b) and a.dtype == b.dtype and np.array_equal(a, b, equal_nan=True)
    if isinstance(a, dict):
        return alike(list(a.items()), list(b.items()))
    if isinstance(a, list | tuple | deque):
        return type(a) is type(b) and len(a) == len(b) and all(map(alike, a, b))
    return type(a) is type(b) and (a == b or (a != a and b != b))


ARRAYS = npst.arrays(
    st.sampled_from(["f8", "f4", "i8", "u8", "?"]), npst.array_shapes(min_dims=0, min_side=0)
)
PLAIN = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


@settings(max_examples=100)
@given(
    st.recursive(
        PLAIN | ARRAYS | st.floats().map(np.float64),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.tuples(inner, inner)
            | st.lists(inner, max_size=3).map(deque)
            | st.dictionaries(st.integers() | st.text(max_size=2), inner, max_size=3)
        ),
        max_leaves=6,
    )
)
def test_any_memory_comes_back_exactly(value):
    first, second = Keeper(PROBLEM), Keeper(PROBLEM)
    first.kept = value
    second.load_state(through_json(first.state()))
    assert alike(value, second.kept)


@pytest.mark.parametrize("bits", ["PCG64", "MT19937", "Philox", "SFC64"])
def test_a_generator_survives_a_store_that_keeps_only_doubles(bits):
    first, second = Keeper(PROBLEM), Keeper(PROBLEM)
    first.kept = np.random.Generator(getattr(np.random, bits)(5))
    text = json.dumps(first.state())
    second.load_state(json.loads(text, parse_int=lambda digits: int(float(digits))))
    assert first.kept.random() == second.kept.random()


def wrong_states():
    good = ODG(PROBLEM).state()
    other = Scenario.from_arrays(**small_arrays(seed=1)).problem
    metered = Scenario.from_arrays(**small_arrays(), congestion=1.0).problem
    return [
        (MOSP(PROBLEM).state(), "that of 'MOSP'"),
        (Live(ODG(PROBLEM)).state(), r"that of 'Live\(ODG\)'"),
        (ODG(other).state(), "another network"),
        (ODG(metered).state(), "another network"),
        (ODG(PROBLEM, mu=2).state(), "Build it with mu=2.0"),
        (good | {"format": 2}, "has format 2"),
        (good | {"memory": {"multipliers": None}}, "damaged"),
        ({"format": 1}, "damaged"),
        (json.dumps(good), "json.load"),
    ]


@pytest.mark.parametrize(("state", "message"), wrong_states())
def test_a_wrong_state_is_refused_and_changes_nothing(state, message):
    agent = ODG(PROBLEM)
    agent.multipliers += 7
    with pytest.raises(InputError, match=message):
        agent.load_state(state)
    assert (agent.multipliers == 7).all()


def test_a_class_must_say_what_it_remembers_and_keep_to_it():
    class Silent(Agent):
        act = Keeper.act

        def observe(self, obs, info):
            self.last = obs

    with pytest.raises(InputError, match="does not say what it remembers"):
        Silent(PROBLEM).state()
    agent = Keeper(PROBLEM)
    state, agent.kept = agent.state(), {1, 2}
    with pytest.raises(InputError, match="Cannot save 'kept': it holds a set"):
        agent.state()
    agent.memory = ("kept", "more")
    with pytest.raises(InputError, match="does not fit this version"):
        agent.load_state(state)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": [1.0]}, "must have shape"),
        ({"prices": [1.0, -1.0]}, "Set `congestion`"),
        ({"arrivals": [1.0, np.nan, 1.0]}, "must be finite"),
        ({"arrivals": [1.0, -1.0, 1.0]}, "must not be negative"),
        ({"price": [1.0, 1.0]}, "Did you mean 'prices'"),
        ({"action": np.ones(3)}, "action must have shape"),
        ({"queues": -np.ones(5)}, "must not be negative"),
    ],
)
def test_a_bad_reading_is_refused_and_changes_nothing(change, message):
    live = Live(MOSP(PROBLEM))
    live.act()
    before = live.state()
    with pytest.raises(InputError, match=message):
        live.record(**SLOT | change)
    assert live.state() == before


def test_live_takes_what_really_happened():
    live = Live(Greedy(PROBLEM))
    with pytest.raises(EpisodeError, match="Call act"):
        live.record(**SLOT)
    live.act()
    with pytest.raises(InputError, match="also needs this slot's arrivals"):
        live.record(prices=[1, 1])
    live.record(**SLOT, action=np.ones(8))
    assert live.queues.tolist() == [8, 18, 28, 2, 2]
    live.act()
    live.record(**SLOT, queues=[5, 0, 0, 0, 0])
    assert live.act()[:6].reshape(3, 2).sum(1) == pytest.approx([15, 20, 30])
    with pytest.raises(InputError, match="causal"):
        Live(make_agent("hindsight", CloudNetEnv()))
