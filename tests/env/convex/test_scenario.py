"""A convex scenario in the environment, the runner and the report; and a user's mistakes."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from agents import make_agent
from cloudnet_env import InputError
from cloudnet_env.convex import Ball, Box, Projection, Simplex, convex_scenario
from cloudnet_lab import Result, compare


def cost(x, theta):
    return x @ x


def gradient(x, theta):
    return 2 * x


def constraint(x, theta):
    return theta - np.log1p(x).sum()


def jacobian(x, theta):
    return -1 / (1 + x)


def rates(rng, horizon):
    return rng.uniform(0.5, 1.5, horizon)


def scenario(**changes):
    functions = {f.__name__: f for f in (cost, gradient, constraint, jacobian)}
    return convex_scenario(
        **functions | {"domain": Box(0, [3, 3]), "theta": rates, "horizon": 12} | changes
    )


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
def test_it_passes_gymnasiums_checker():
    check_env(gym.make("CloudNet-v0", scenario=scenario()).unwrapped, skip_render_check=True)


def test_regret_fit_and_the_queue_identity():
    env = gym.make("CloudNet-v0", scenario=scenario(), horizon=20)
    agent, (obs, _) = make_agent("mosp", env), env.reset(seed=1)
    assert agent.alpha == agent.mu == pytest.approx(20 ** (-1 / 3))
    regret = owed = 0.0
    for _ in range(20):
        x = agent.act(obs)
        obs, _, ended, _, info = env.step(x)
        agent.observe(obs, info)
        rate = obs["theta"][0]
        regret += x @ x - 2 * np.expm1(rate / 2) ** 2
        owed += rate - np.log1p(x).sum()
        assert (info["regret"], info["fit"]) == pytest.approx((regret, max(owed, 0)), abs=1e-7)
        np.testing.assert_allclose(obs["queues"], agent.multipliers / agent.mu, atol=1e-12)
    assert ended


def test_a_comparison_saves_its_report_and_names_its_shortfall(tmp_path):
    made = scenario(theta=[1, 9, 1], horizon=None)
    result = compare(made, ["mosp", "odg", "sdg", "per-slot", "static", "offline"])
    assert result["per-slot"].curves["shortfall"][0] == pytest.approx([0, 9 - 2 * np.log(4), 0])
    assert all(np.isfinite(c).all() for a in result.agents.values() for c in a.curves.values())
    assert "Shortfall" in (result.save(tmp_path) / "report.html").read_text()
    assert Result.load(tmp_path).ranking == result.ranking


def test_copies_draw_the_same_slots_and_seeds_differ():
    made = scenario()
    first = made.draw(0).series["theta"]
    for twin in (copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        np.testing.assert_array_equal(twin.draw(0).series["theta"], first)
    assert (made.draw(1).series["theta"] != first).all()


def test_functions_see_only_the_set_and_may_write_into_their_arguments():
    def careless(x, theta):
        assert x.min() >= 0 and x.sum() == pytest.approx(2)
        x *= 2
        return x

    costs = [
        compare(scenario(domain=Simplex(2, 2), gradient=g), seeds=1)["mosp"].curves["cost"]
        for g in (careless, gradient)
    ]
    np.testing.assert_array_equal(*costs)


def test_a_set_of_one_point():
    assert scenario(domain=Simplex(1)).draw().per_slot.costs.tolist() == [1] * 12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": lambda x, t: x}, "cost is not convex, or its gradient is wrong"),
        ({"jacobian": lambda x, t: 1 / (1 + x)}, "Constraint 0 is not convex"),
        ({"cost": lambda x, t: -x @ x, "gradient": lambda x, t: -2 * x}, "not convex"),
        ({"gradient": lambda x, t: 1.0}, r"gradient must have shape \(2,\)"),
        ({"cost": lambda x, t: x}, r"cost must have shape \(\)"),
        ({"cost": lambda x, t: np.nan}, "cost must be finite.*at x = "),
        ({"cost": lambda x, t: None}, "cost must be"),
        ({"cost": lambda x, t: 1j}, "complex"),
        ({"gradient": lambda x, t: [x, 1]}, "gradient must be an array"),
        ({"constraint": lambda x, t: [x, 1]}, "constraint must be an array"),
        ({"cost": lambda x: 0}, r"cost must be a function of \(x, theta\)"),
        ({"jacobian": np.ones(2)}, "jacobian must be a function"),
        ({"constraint": lambda x, t: []}, "number of constraints"),
        ({"domain": gym.spaces.Box(0, 1)}, "from cloudnet_env.convex"),
        ({"theta": [1, np.inf]}, "theta must be finite"),
        ({"theta": [1, 2]}, "only 2 slots"),
        ({"theta": 1}, "a row for each slot"),
        ({"theta": lambda rng, horizon: np.ones(3)}, "a row a slot"),
        ({"horizon": 10**9}, "past the limit"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(**changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 2], 1), r"low\[1\] is 2, above"),
        (lambda: Box(0, [1, np.inf]), "finite"),
        (lambda: Box([0, 0], [1, 1, 1]), "one shape"),
        (lambda: Ball([0], 0), "radius"),
        (lambda: Simplex(10**9), "past the limit"),
        (lambda: Projection(lambda x: x, 0, [1, 1]), "outside low and high"),
        (lambda: Projection(lambda x: x[:1], 0, [1, 1]), "projection must have shape"),
        (lambda: Projection(lambda x: abs(x) / abs(x).sum(), 0, [1, 1]), "nearest point"),
    ],
)
def test_a_bad_set_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_network_agents_say_that_they_do_not_suit():
    with pytest.raises(InputError, match="cloud networks only"):
        compare(scenario(), ["mosp-distributed"])
