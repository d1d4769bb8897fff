"""MOSP's successors, each held to a plain loop of its published rule."""

import json

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from playing import column, episode, steps
from standard_problems import (
    NAMES,
    REGRESSION_TOTALS,
    plain_regression,
    recorded,
    reference_thetas,
    solved,
)

from agents import make_agent
from cloudnet_env import InputError, make_scenario
from cloudnet_env.convex import Box, convex_scenario
from cloudnet_lab import compare

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

METHODS = ("saddle-point", "virtual-queue", "jenatton", "coco", "recoo", "coldq")
T = 8
THETAS = np.random.default_rng(0).uniform(0.5, 2, (T, 3))
DIAMETER = 3 * np.sqrt(3)


def gradient(x, theta):
    return 2 * (x - theta[::-1])


def g(x, theta):
    return np.array([1.5 - np.log1p(theta * x).sum(), x @ x - 1.5])


def jacobian(x, theta):
    return np.array([-theta / (1 + theta * x), 2 * x])


def curved(high=3):
    return convex_scenario(
        cost=lambda x, theta: ((x - theta[::-1]) ** 2).sum(),
        gradient=gradient,
        constraint=g,
        jacobian=jacobian,
        domain=Box(0, [high] * 3),
        theta=THETAS,
    )


def played(scenario, name, **parameters):
    env = gym.make("CloudNet-v0", scenario=scenario, track_regret=False)
    return episode(env, make_agent(name, env, **parameters))


def penalised(x, theta, weights, alpha):
    y = cp.Variable(3)
    terms = cp.hstack([1.5 - cp.sum(cp.log1p(cp.multiply(theta, y))), cp.sum_squares(y) - 1.5])
    objective = gradient(x, theta) @ y + weights @ cp.pos(terms) + alpha * cp.sum_squares(y - x)
    solved(objective, [y >= 0, y <= 3])
    return y.value


def saddle_point(x):
    multipliers = np.zeros(2)
    for theta in THETAS:
        yield x
        multipliers = np.maximum(multipliers + g(x, theta) / T ** (1 / 3), 0)
        x = np.clip(
            x - (gradient(x, theta) + multipliers @ jacobian(x, theta)) / T ** (1 / 3), 0, 3
        )


def virtual_queue(x):
    queue = np.zeros(2)
    for theta in THETAS:
        yield x
        new = np.clip(
            x - (T**0.5 * gradient(x, theta) + queue @ jacobian(x, theta)) / (2 * T), 0, 3
        )
        x, queue = new, np.maximum(queue + g(x, theta) + jacobian(x, theta) @ (new - x), 0)


def jenatton(x, radius=DIAMETER, gradient_bound=None):
    multiplier = seen = 0
    for t, theta in enumerate(THETAS, 1):
        yield x
        h, normal = g(x, theta).max(), jacobian(x, theta)[g(x, theta).argmax()]
        seen = max(seen, np.linalg.norm(normal), np.linalg.norm(gradient(x, theta)))
        bound = gradient_bound or seen
        eta, damping = radius / (bound * t**0.5), 6 * radius * bound / t**0.5
        x = np.clip(x - eta * (gradient(x, theta) + multiplier * normal), 0, 3)
        multiplier = max(multiplier + (h - damping * multiplier) / (damping * (t + 1)), 0)


def coco(x, gradient_bound, diameter=DIAMETER):
    beta, rate, queue, squares = 1 / (2 * gradient_bound * diameter), 1 / (2 * T**0.5), 0, 0
    for theta in THETAS:
        yield x
        h = max(g(x, theta).max(), 0)
        queue += beta * h
        normal = jacobian(x, theta)[g(x, theta).argmax()] * (h > 0)
        v = beta * (gradient(x, theta) + rate * np.exp(rate * queue) * normal)
        squares += v @ v
        x = np.clip(x - diameter * v / np.sqrt(2 * squares), 0, 3)


def recoo(x, alpha=1, gamma=1):
    queue = np.zeros(2)
    for t, theta in enumerate(THETAS, 1):
        yield x
        x = penalised(x, theta, gamma * t**0.51 * queue, alpha * t**0.5)
        queue = np.maximum(queue + gamma * t**0.51 * np.maximum(g(x, theta), 0), (t + 1) ** 0.5)


def coldq(x, alpha=1, gamma=T / 2, eta=1 / T):
    queue = np.full(2, gamma)
    for t, theta in enumerate(THETAS, 1):
        yield x
        if t > 1:
            queue = np.maximum((1 - eta) * queue + np.maximum(g(x, theta), 0), gamma)
        x = penalised(x, theta, queue, alpha * t**0.5)


@pytest.mark.parametrize(
    ("loop", "parameters"),
    [
        (saddle_point, {}),
        (virtual_queue, {}),
        (jenatton, {}),
        (jenatton, {"radius": 0.3, "gradient_bound": 0.5}),
        (coco, {"gradient_bound": 6}),
        (coco, {"gradient_bound": 0.05, "diameter": 1.2}),
        (recoo, {}),
        (recoo, {"alpha": 0.5, "gamma": 0.05}),
        (coldq, {}),
        (coldq, {"alpha": 0.5, "gamma": 0.05, "eta": 0.4}),
    ],
)
def test_each_rule_equals_its_plain_loop_on_a_curved_constraint(loop, parameters):
    actions = column(played(curved(), loop.__name__.replace("_", "-"), **parameters), "action")
    np.testing.assert_allclose(actions, list(loop(np.zeros(3), **parameters)), rtol=0, atol=2e-6)


@pytest.mark.parametrize("name", ["recoo", "coldq"])
@pytest.mark.parametrize("written", ["named", "plain"])
def test_the_reference_totals_on_regression(name, written):
    thetas = reference_thetas()
    scenario = recorded("regression", thetas) if written == "named" else plain_regression(thetas)
    infos = played(scenario, name)
    totals = {"cost": column(infos, "cost").sum(), "violation": infos[-1]["violation"]}
    assert totals == pytest.approx(REGRESSION_TOTALS[name], rel=0, abs=1e-4)


def test_saddle_point_is_mosp_where_g_is_affine():
    scenario = make_scenario("diurnal", horizon=20)
    ours, mosp = (
        column(played(scenario, n, restart=7), "action") for n in ("saddle-point", "mosp")
    )
    assert np.array_equal(ours, mosp)


def test_coco_outlasts_an_exponent_that_would_overflow():
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        actions = column(played(curved(), "coco", gradient_bound=1e-9, diameter=1), "action")
    # The newest violation outweighs all before it, so each one takes a full step of D / √2.
    assert np.linalg.norm(actions[1] - actions[0]) == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("name", METHODS)
def test_a_bound_that_is_never_reached_changes_nothing_or_the_agent_says_so(name):
    near, far = (column(played(curved(high), name), "action") for high in (10, 1e12))
    caveats = " ".join(make_agent(name, gym.make("CloudNet-v0", scenario=curved())).caveats())
    assert ("depend on bounds" in caveats) == (name in ("jenatton", "coco"))
    assert np.allclose(near, far, rtol=0, atol=1e-6) != (name in ("jenatton", "coco"))


@pytest.mark.parametrize("name", METHODS)
def test_a_saved_state_goes_on_alike(name):
    env = gym.make("CloudNet-v0", scenario=curved(), track_regret=False)
    expected = column(episode(env, make_agent(name, env)), "action")
    first, second = make_agent(name, env), make_agent(name, env)
    obs, _ = steps(env, first, env.reset(seed=0)[0], 3)
    second.load_state(json.loads(json.dumps(first.state())))
    assert np.array_equal(column(steps(env, second, obs, T - 3)[1], "action"), expected[3:])


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_equals_its_runs_played_alone(name):
    scenario = make_scenario(name, horizon=12)
    agents = [(method, {}) for method in ("mosp", "odg", *METHODS)]
    agents += [("coco", {"gradient_bound": 0.1}), ("coldq", {"gamma": 0.01})]
    result = compare(scenario, agents, seeds=2)
    for (method, parameters), runs in zip(agents, result.agents.values(), strict=True):
        alone = column(played(scenario, method, **parameters), "cost")
        assert np.array_equal(runs.curves["cost"][0], alone), method


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("coldq", {"eta": 2}), ("coco", {"diameter": 0}), ("jenatton", {"gradient_bound": -1})],
)
def test_bad_parameters(name, parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        played(curved(), name, **parameters)
