"""The dispatch model as a learner meets it."""

import json

import gymnasium as gym
import numpy as np
import pytest
from dispatching import arguments, in_units, units
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import make_agent
from cloudnet_env import CloudNetEnv, EpisodeError, InputError, make_scenario
from cloudnet_env.dispatch import dispatch_scenario
from cloudnet_env.learning import CloudNetRLEnv, ScaleAction, ScaleObservation, Scaling, ShapeReward

pytestmark = pytest.mark.filterwarnings("error", "ignore:The scaling was measured")


def learning_env(scenario, **more):
    return CloudNetRLEnv(scenario, track_regret=False, **more)


def random_play(env, seed=0):
    rng, shape = np.random.default_rng(seed), env.action_space.shape
    env.reset(seed=0)
    return [env.step(rng.uniform(-1.2, 1.2, shape)) for _ in range(env.unwrapped.problem.horizon)]


@settings(max_examples=50)
@given(arguments(), st.integers(0, 99))
def test_the_zero_action_is_home_in_any_state_and_shaping_keeps_the_score(drawn, seed):
    scenario, rng = dispatch_scenario(**drawn), np.random.default_rng(seed)
    env, plain = learning_env(scenario), CloudNetEnv(scenario, track_regret=False)
    home, obs, shaped, money = make_agent("home", plain), plain.reset(seed=0)[0], 0.0, 0.0
    env.reset(seed=0)
    for _ in range(scenario.horizon):
        action = rng.uniform(-1, 1, env.action_space.shape) * rng.integers(2)
        real = env.scaling.real_action(action, obs, scenario.problem)
        if not action.any():
            assert np.array_equal(real, home.act(obs))
        features, reward, *_, info = env.step(action)
        obs, unshaped, *_, expected = plain.step(real)
        assert features in env.observation_space and (info["action"] == expected["action"]).all()
        shaped, money = shaped + reward, money + unshaped
    scaling = env.scaling
    expected = (scenario.horizon * scaling.baseline + money) / scaling.reward_unit
    assert shaped == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        ([0, 0, 0, 0], [4, 0, 0, 3]),
        ([1, -1, -1, 1], [4, 0, 0, 3]),
        ([-0.25, 0, 0, 0], [3, 0, 0, 3]),
        ([-0.5, 0, 0, -0.5], [2, 0, 0, 3]),
        ([-0.75, 0, 0, -1], [1, 0, 0, 0]),
        ([0, 0.25, 0, 0], [3, 1, 0, 3]),
        # Center 2 has room for 1.5 beside its own work. What is due comes home, and the rest waits.
        ([0, 1, 0, 0], [0.5, 1.5, 0, 3]),
        # The second queue has no link to center 1.
        ([0, 0, 1, 0], [4, 0, 0, 3]),
    ],
)
def test_actions_worked_on_paper(action, expected):
    links = [[np.inf, np.inf], [0, np.inf]]
    scenario = dispatch_scenario([[5, 1]] * 2, [[2, 3]] * 2, [9, 4.5], [0, 1], [1, 0], links)
    env = learning_env(scenario)
    env.reset(seed=0)
    env.step([-0.5, 0, 0, 0])
    # The first queue now has 2 that are due and 2 that may wait, and the second has 3 that are due.
    np.testing.assert_allclose(env.step(action)[4]["action"], expected)


def test_the_zero_action_asks_for_all_on_hand_to_the_last_bit():
    arrivals = np.random.default_rng(0).lognormal(0, 2, (4, 500))
    scenario = dispatch_scenario(np.ones((4, 1)), arrivals, np.inf, [0] * 500, deadline=1)
    env = CloudNetEnv(scenario, track_regret=False)
    env.reset(seed=0)
    obs = [env.step(np.zeros(500))[0] for _ in range(3)][-1]
    real = Scaling.of(scenario).real_action(np.zeros(500), obs, scenario.problem)
    assert np.array_equal(real, obs["queues"] + obs["next_arrivals"])


def test_work_that_can_wait_gives_way_unless_the_action_is_home():
    scenario = dispatch_scenario([[5]], [[4, 12]], [8], home=[0, 0], deadline=[0, 5])
    env, applied = learning_env(scenario), []
    for level in (0, 1):
        env.reset(seed=0)
        applied.append(env.step([0, level])[4]["action"])
    np.testing.assert_allclose(applied, [[8 / 3, 16 / 3], [4, 4]])


@settings(max_examples=30)
@given(arguments(), units, units, st.sampled_from([1e4, 1e12, np.inf]))
def test_neither_units_nor_unlimited_capacities_change_anything(drawn, work, money, unlimited):
    # With no work, or no price, there is no size to measure.
    drawn |= {"arrivals": drawn["arrivals"] + 0.1, "prices": drawn["prices"] + 1}
    capacities = ("link_capacity", "center_capacity")
    other = drawn | {k: np.where(drawn[k] >= 1e9, unlimited, drawn[k]) for k in capacities}
    scenarios = dispatch_scenario(**drawn), dispatch_scenario(**in_units(other, work, money))
    first, second = (random_play(learning_env(each)) for each in scenarios)
    for part in (0, 1):
        np.testing.assert_allclose([r[part] for r in first], [r[part] for r in second], atol=1e-5)
    Scaling.of(scenarios[0]).check(dispatch_scenario(**other).problem)


def test_it_sees_what_is_shown_and_nothing_later():
    rng = np.random.default_rng(0)
    base = {"prices": rng.uniform(1, 9, (9, 2)), "arrivals": rng.uniform(1, 3, (9, 1))}
    base |= {"carbon": rng.random((9, 2)), "center_capacity": np.full((9, 2), 4.0)}
    facts = {"home": [0], "deadline": 4, "link_capacity": 9, "carbon_price": 3, "price_lead": 3}
    scaling = Scaling.of(dispatch_scenario(**base, **facts))

    def third_observation(series):
        env = learning_env(dispatch_scenario(**series, **facts), scaling=scaling)
        env.reset(seed=0)
        return [env.step([-1, 0])[0] for _ in range(2)][-1]

    for name, last_shown in {"prices": 4, "carbon": 4, "arrivals": 2, "center_capacity": 2}.items():
        for slot in (last_shown, last_shown + 1):
            changed = base[name].copy()
            changed[slot] /= 4
            same = (third_observation(base | {name: changed}) == third_observation(base)).all()
            assert same == (slot > last_shown), (name, slot)
    # The same backlog, with an earlier deadline.
    older = base | {"arrivals": base["arrivals"][[1, 0, *range(2, 9)]]}
    assert not np.allclose(third_observation(older), third_observation(base), atol=1e-3)


@pytest.mark.parametrize(("lead", "worth"), [(0, 40), (1, 40), (2, 15)])
def test_work_that_waits_is_charged_at_the_usual_price_or_those_shown(lead, worth):
    prices = [[50], [20], [10], [80]]
    env = learning_env(dispatch_scenario(prices, [[2]] * 4, 9, [0], 3, price_lead=lead))
    env.reset(seed=0)
    assert env.step([-1])[1] * env.scaling.reward_unit == pytest.approx(2 * 40 - 2 * worth)


def test_the_features_do_not_depend_on_the_horizon():
    whole = dispatch_scenario(
        np.ones((1500, 1)), np.ones((1500, 3)), [9], [0] * 3, [2, 1200, 1e9], price_lead=10**9
    )
    env, short = learning_env(whole), learning_env(whole, window=600)
    assert env.observation_space == short.observation_space
    env.reset(seed=0), short.reset(seed=0)
    for _ in range(5):
        np.testing.assert_allclose(env.step([-1] * 3)[0], short.step([-1] * 3)[0], atol=1e-6)


def test_it_passes_the_checker_and_is_the_three_wrappers(small_dispatch):
    env = gym.make("CloudNetRL-v0", scenario="dispatch", **small_dispatch)
    with pytest.raises(EpisodeError):
        env.step(np.zeros(8))
    check_env(env.unwrapped, skip_render_check=True)
    stored = json.loads(json.dumps(env.unwrapped.scaling.to_json()))
    plain = gym.make("CloudNet-v0", scenario="dispatch", **small_dispatch)
    wrapped = ScaleObservation(ShapeReward(ScaleAction(plain, stored)))
    assert data_equivalence(random_play(env), random_play(wrapped), exact=True)


def test_mistakes_are_named(small_dispatch):
    scaling = Scaling.of(make_scenario("dispatch", **small_dispatch))
    for changes, cause in [
        ({"price_lead": 5}, "price_lead 2, not 5"),
        ({"deadline": 4}, "differ in deadline"),
        ({"network_seed": 1}, "differ in center_capacity"),
    ]:
        with pytest.raises(InputError, match=cause):
            learning_env("dispatch", scaling=scaling, **small_dispatch | changes)
    with pytest.raises(InputError, match="dispatch networks only"):
        learning_env("iid", scaling=scaling)
    with pytest.raises(InputError, match="share of the work on hand"):
        scaling.real_action(np.zeros(8))
