"""The dispatch model's rules, against a line of jobs that is worked through one by one."""

import gymnasium as gym
import numpy as np
import pytest
from dispatching import arguments, by_hand, charges, in_units, replay, units
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import column

from cloudnet_env import CloudNetEnv, make_scenario
from cloudnet_env.dispatch import dispatch_scenario


def requests(facts, seed):
    rng, shape = np.random.default_rng(seed), (len(facts["prices"]), facts["link_price"].size)
    return rng.uniform(-1, 3, shape) * rng.choice([0, 1, 1, 1e4], shape)


@settings(max_examples=120)
@given(arguments(), units, units, st.integers(0, 99))
def test_any_actions_follow_the_rules(facts, work, money, seed):
    actions, scaled = requests(facts, seed), in_units(facts, work, money)
    scenario = dispatch_scenario(**scaled)
    infos, expected = replay(scenario, actions * work), list(by_hand(facts, actions))
    sizes = {"action": work, "cost": money, "backlog": work, "late": work, "late_share": 1}
    for name, size in sizes.items():
        assert column(infos, name) / size == pytest.approx(column(expected, name), abs=1e-8), name

    late_cost, leftover_cost = charges(facts)
    cost, backlog, late = (column(expected, name) for name in ("cost", "backlog", "late"))
    total = (cost + facts["holding_cost"] * backlog + late_cost * late).sum()
    total += leftover_cost * backlog[-1]
    assert -column(infos, "reward").sum() / money == pytest.approx(total, abs=1e-6)

    flows = column(infos, "action").reshape(len(infos), *facts["link_price"].shape)
    waiting = np.array([info["after"]["queues"] for info in infos])
    arrived = scaled["arrivals"].cumsum(0)
    assert flows.sum(2).cumsum(0) + waiting == pytest.approx(arrived, rel=1e-10, abs=0)
    assert (flows.sum(1) <= scaled["center_capacity"] * (1 + 1e-14)).all()
    assert column(infos, "fit") == pytest.approx(np.linalg.norm(waiting, axis=1), abs=1e-9 * work)
    if facts["carbon"] is not None:
        tonnes = (flows.sum(1) * scaled["energy"] * facts["carbon"]).sum(1)
        assert column(infos, "emissions") == pytest.approx(tonnes)


@settings(max_examples=60)
@given(arguments(), st.integers(0, 99))
def test_the_observation_shows_this_slot_and_when_its_work_is_due(facts, seed):
    scenario, actions = dispatch_scenario(**facts), requests(facts, seed)
    space, last = CloudNetEnv(scenario).observation_space, len(actions) - 1
    slots = zip(replay(scenario, actions), by_hand(facts, actions), strict=True)
    for t, (info, expected) in enumerate(slots):
        obs = info["before"]
        assert obs in space and info["after"] in space
        assert np.array_equal(obs["next_arrivals"], facts["arrivals"][t])
        assert np.array_equal(obs["next_capacity"], np.minimum(facts["center_capacity"][t], 1e30))
        assert np.array_equal(info["after"]["prices"], facts["prices"][t])
        ahead = np.minimum(t + np.arange(facts["price_lead"]), last)
        assert np.array_equal(obs.get("next_prices", facts["prices"][:0]), facts["prices"][ahead])
        due = np.zeros(obs["due"].shape)
        for j, jobs in enumerate(expected["jobs"]):
            for left, size in jobs:
                due[j, np.clip(left + 1, 0, due.shape[1] - 1)] += size
        assert obs["due"] == pytest.approx(due, abs=1e-9)


def test_three_slots_worked_on_paper():
    scenario = dispatch_scenario([[10], [-5], [20]], [[4], [2], [0]], [3], [0], 1, late_cost=100)
    infos = replay(scenario, [[0], [9], [1]])
    # Of the first 4, 3 run in time. In the end, the 2 that came next are late and left.
    assert column(infos, "cost").tolist() == [0, -15, 20]
    assert column(infos, "late").tolist() == [0, 1, 2]
    assert infos[-1]["late_share"] == 3 / 6
    assert column(infos, "reward").tolist() == [0, 15 - 100, -20 - 200 - 2 * 40]
    assert column(infos, "shortfall").tolist() == [1, 0, 0]
    assert infos[-1]["regret"] == 5 - (30 - 10)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized", "ignore:.*values are equal")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("capacity", [5, np.inf])
def test_gymnasium_accepts_it_and_its_spaces_are_finite(capacity):
    own = dispatch_scenario(np.ones((4, 2)), np.ones((4, 1)), capacity, [0], 2, price_lead=3)
    for scenario in (own, "dispatch"):
        env = gym.make("CloudNet-v0", scenario=scenario).unwrapped
        check_env(env, skip_render_check=True)
        assert all(box.is_bounded() for box in (env.action_space, *env.observation_space.values()))


@pytest.mark.parametrize("lead", [0, 3])
def test_the_native_vector_equals_single_environments(lead):
    scenario = make_scenario("dispatch", horizon=9, deadline=2, price_lead=lead)
    native, plain = (
        gym.make_vec("CloudNet-v0", 3, mode, scenario=scenario)
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(native.reset(seed=5), plain.reset(seed=5), exact=True)
    for action in np.random.default_rng(0).uniform(0, 3, (22, *native.action_space.shape)):
        assert data_equivalence(native.step(action), plain.step(action), exact=True)
