"""From a user's functions, set and stream of θ to a scenario."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cloudnet_env.checks import MAX_SLOTS, Array, checked_array, checked_count
from cloudnet_env.convex.functions import Function, Functions, count_constraints
from cloudnet_env.convex.problem import ConvexProblem
from cloudnet_env.convex.sets import MAX_SIZE, Domain
from cloudnet_env.errors import InputError
from cloudnet_env.scenario import Recording, Scenario

Stream = Callable[[np.random.Generator, int], ArrayLike]

DEFAULT_HORIZON = 500


def convex_scenario(
    *,
    cost: Function,
    gradient: Function,
    constraint: Function,
    jacobian: Function,
    domain: Domain,
    theta: ArrayLike | Stream,
    horizon: int | None = None,
    holding_cost: float = 10.0,
    leftover_cost: float = 1000.0,
    name: str = "convex",
) -> Scenario:
    """Minimise Σ f(x_t; θ_t) with Σ g(x_t; θ_t) ≤ 0, where θ_t is seen only after x_t is chosen.

    The four functions take x (n,) and one slot's θ, and are called only at points of `domain`.

    Args:
        cost: f, one number, convex in x.
        gradient: its gradient, or any subgradient: (n,).
        constraint: g: (m,), or one number. Each entry is convex in x.
        jacobian: a gradient or a subgradient of each entry: (m, n), or (n,) for one number.
        domain: X, as a `Box`, a `Ball`, a `Simplex` or your own `Projection`.
        theta: an array with a row a slot, or a function of (rng, horizon) that draws one.
        horizon: T. The default is all of an array, or 500.
        holding_cost, leftover_cost: the score's charges for the queues [q + g]⁺: per unit per
            slot, and per unit at the end. They rank the agents, and no optimum depends on them.
        name: what reports call it.

    Returns:
        The `Scenario`.
    """
    given = {"cost": cost, "gradient": gradient, "constraint": constraint, "jacobian": jacobian}
    for title, function in given.items():
        check_takes_two(title, function, "x, theta")
    if not isinstance(domain, Domain):
        raise InputError(
            "domain must be a Box, a Ball, a Simplex or a Projection from cloudnet_env.convex, "
            f"not a {type(domain).__module__}.{type(domain).__name__}"
        )
    thetas = first_thetas(theta, horizon)
    count = count_constraints(constraint, domain, thetas[0])
    checked_count("The number of constraints", count, most=MAX_SIZE)
    functions = Functions(**given, size=len(domain.low), constraints=count)
    problem = ConvexProblem(
        functions, domain, thetas.shape[1:], len(thetas), holding_cost, leftover_cost
    )
    return scenario_of(name, problem, theta, thetas)


def default_horizon(horizon: int | None) -> int:
    """T for a θ that is drawn: the user's, checked, or else 500."""
    return checked_count("horizon", DEFAULT_HORIZON if horizon is None else horizon, most=MAX_SLOTS)


def first_thetas(theta: ArrayLike | Stream, horizon: int | None) -> Array:
    """The θ (T, ...) of an array's first `horizon` slots, or of a stream's draw from seed 0."""
    slots = default_horizon(horizon)
    if callable(theta):
        check_takes_two("theta", theta, "rng, horizon")
        return _drawn(theta, np.random.default_rng(0), slots)
    thetas = _checked_thetas(theta)[:horizon]
    if len(thetas) < (horizon or 0):
        raise InputError(f"theta has only {len(thetas)} slots, so horizon cannot be {horizon}.")
    return thetas


def scenario_of(
    name: str, problem: ConvexProblem, theta: ArrayLike | Stream, thetas: Array
) -> Scenario:
    """A problem with the source of its slots, once it is checked on `first_thetas`."""
    series = _series(thetas)
    problem.check(series)
    return Scenario(str(name), problem, _Drawn(theta) if callable(theta) else Recording(series))


@dataclass(frozen=True)
class _Drawn:
    stream: Stream

    def __call__(self, rng: np.random.Generator, horizon: int) -> dict[str, Array]:
        return _series(_drawn(self.stream, rng, horizon))


def _series(thetas: Array) -> dict[str, Array]:
    return {"theta": thetas[:, None] if thetas.ndim == 1 else thetas}


def _drawn(stream: Stream, rng: np.random.Generator, horizon: int) -> Array:
    thetas = _checked_thetas(stream(rng, horizon))
    if len(thetas) != horizon:
        raise InputError(f"theta(rng, {horizon}) must give a row a slot, not shape {thetas.shape}")
    return thetas


def _checked_thetas(given: ArrayLike) -> Array:
    thetas = checked_array("theta", given, None, signed=True)
    if thetas.ndim == 0 or thetas.size == 0:
        raise InputError(f"theta must have a row for each slot, not shape {thetas.shape}")
    return thetas


def check_takes_two(name: str, function: Callable[..., object], arguments: str) -> None:
    """Raise `InputError` unless the function called `name` takes these two `arguments`."""
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InputError(f"{name} must be a function of ({arguments}).") from None
    except ValueError:
        # A function written in C may have no signature to read.
        return
