"""The four standard problems: their laws, and their optima and steps as judged by CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from standard_problems import NAMES, in_cvxpy, recorded, reference_thetas, solved

from cloudnet_env import InputError, make_scenario

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
every_problem = pytest.mark.parametrize("name", NAMES)


def thetas_of(name, seed=0, **arguments):
    return make_scenario(name, **arguments).draw(seed).series["theta"]


def assert_optima_agree(scenario):
    episode, size = scenario.draw(1), scenario.problem.action_size
    thetas = episode.series["theta"]
    each = [in_cvxpy(scenario, cp.Variable(size), theta) for theta in thetas]
    best = [solved(f, [g <= 0, *inside], 1e-10) for f, g, inside in each]
    np.testing.assert_allclose(episode.per_slot.costs, best, rtol=1e-7, atol=1e-8)
    costs, gs, sets = zip(*each, strict=True)
    best = solved(sum(costs), [sum(gs) <= 0, *(c for inside in sets for c in inside)], 1e-10)
    assert episode.offline.costs.sum() == pytest.approx(best, rel=1e-7, abs=1e-8)
    x = cp.Variable(size)
    costs, gs, sets = zip(*(in_cvxpy(scenario, x, theta) for theta in thetas), strict=True)
    best = solved(sum(costs), [*(g <= 0 for g in gs), *sets[0]], 1e-10)
    assert episode.static.costs.sum() == pytest.approx(best, rel=1e-7, abs=1e-8)
    assert not episode.per_slot.shortfall.any()


@every_problem
def test_the_three_optima_agree_with_cvxpy(name):
    assert_optima_agree(make_scenario(name, horizon=4))


@every_problem
@pytest.mark.parametrize("weight", [0.3, 3000])
def test_the_steps_agree_with_cvxpy(name, weight):
    scenario, rng = make_scenario(name, horizon=1), np.random.default_rng(0)
    problem, slot = scenario.problem, scenario.draw(0).slot(0)
    x, weights = (
        cp.Variable(problem.action_size),
        weight * rng.uniform(1, 2, problem.constraint_size),
    )
    f, g, inside = in_cvxpy(scenario, x, slot["theta"])
    point = rng.uniform(-0.5, 2, x.size) * (100 if name == "job-scheduling" else 1)
    near = cp.sum_squares(x - point) / (2 * 0.7)
    for ours, objective in [
        (problem.proximal_step(point, weights, slot, 0.7), weights @ g + near),
        (problem.penalty_step(point, weights, slot, 0.7), weights @ cp.pos(g) + near),
        (problem.best_response(weights, slot), f + weights @ g),
    ]:
        best = solved(objective, inside, 1e-11)
        x.value = ours
        assert objective.value == pytest.approx(best, rel=1e-8, abs=1e-7)
        assert problem.cost(ours, slot) == pytest.approx(f.value)
        np.testing.assert_allclose(problem.gradient(ours, slot), f.grad[x].toarray()[:, 0])
        np.testing.assert_allclose(problem.jacobian(ours, slot), g.grad[x].toarray().T)


@every_problem
def test_g_bounds_the_gradients_and_seeds_draw_the_slots(name):
    scenario = pickle.loads(pickle.dumps(make_scenario(name, horizon=300)))
    problem, series = scenario.problem, scenario.draw(3).series
    for corner in problem.action_bounds:
        x = np.tile(corner, (300, 1))
        slopes = np.hstack((problem.gradient(x, series)[:, None], problem.jacobian(x, series)))
        assert np.linalg.norm(slopes, axis=-1).max() <= problem.gradient_bound
    assert np.array_equal(series["theta"], thetas_of(name, 3, horizon=300))
    assert not np.array_equal(series["theta"], thetas_of(name, 4, horizon=300))


def test_regression_has_the_law_of_the_reference():
    for thetas in (thetas_of("regression", horizon=500), reference_thetas()):
        data, noise = thetas[:, :4, :10], thetas[:, :4, 10] - thetas[:, :4, :10].sum(-1)
        moments = [(part.mean(), part.var()) for part in (data, noise, thetas[:, 4:])]
        np.testing.assert_allclose(moments, [(0, 1 / 3), (0, 1), (0.5, 1 / 12)], atol=0.07)


def test_the_programs_theta_leans_as_the_paper_says():
    thetas = thetas_of("online-lp")
    means = [part.mean() for part in np.split(thetas, [1500, 1999, 3500, 3999])]
    np.testing.assert_allclose(means, [-0.5, 0.5, -0.5, 0.5, -0.5], atol=0.2)
    late = thetas[4000:]
    # Only the ±1 is shared by the two entries.
    np.testing.assert_allclose(np.cov(late.T), 1 + np.eye(2) * (4500**0.2 / 3 + 1 / 12), atol=0.25)
    fixed = [make_scenario("online-qp", network_seed=s).problem.functions for s in (0, 1)]
    assert not np.array_equal(fixed[0].matrix, fixed[1].matrix)


def test_jobs_take_a_users_prices_in_any_form(tmp_path):
    prices = np.array([[30, -5, 0, 2e4], [-1, -2, -3, -4], [40, 35, 9000, 0.01]])
    frame = pd.DataFrame(prices, columns=list("abcd"))
    frame.index = pd.date_range("2024-01-01", periods=3, freq="5min", tz="UTC", name="time")
    frame.to_csv(tmp_path / "prices.csv")
    for given in (prices, frame, tmp_path / "prices.csv"):
        thetas = thetas_of("job-scheduling", prices=given)
        assert np.array_equal(thetas[:, :4], prices) and abs(thetas[:, 4] - 2500).max() < 250
    assert_optima_agree(make_scenario("job-scheduling", prices=prices))
    assert make_scenario("job-scheduling", prices=prices[:, 0]).problem.gradient_bound is None


def test_too_many_jobs_are_a_shortfall():
    episode = recorded("job-scheduling", np.array([[1.0] * 10 + [4000]])).draw()
    assert episode.per_slot.at(0) == pytest.approx([1e5, 4000 - 400 * np.log(4001)])


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("job-scheduling", {"prices": [[1, np.nan]]}, "prices must be finite"),
        ("job-scheduling", {"prices": np.ones((2, 101))}, "price zones is 101"),
        ("job-scheduling", {"prices": [1, 2], "horizon": 3}, "only 2 slots"),
        ("job-scheduling", {"horizon": 0}, "horizon must be"),
        ("regression", {"data_centers": 3}, "Unknown scenario argument"),
        ("online-lp", {"horizon": 10**9}, "past the limit"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(InputError, match=message):
        make_scenario(name, **arguments)
