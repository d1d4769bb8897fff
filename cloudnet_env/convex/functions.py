"""A user's cost and constraints: called safely, and checked against their gradients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudnet_env.checks import Array, checked_array
from cloudnet_env.convex.program import Values
from cloudnet_env.convex.sets import Domain
from cloudnet_env.errors import InputError

# Takes x (n,) and θ.
Function = Callable[[Array, Any], ArrayLike]

PAIRS = 6


@dataclass(frozen=True)
class Functions:
    """f, ∇f, g and g's Jacobian, for x of length `size` and g of length `constraints`."""

    cost: Function
    gradient: Function
    constraint: Function
    jacobian: Function
    size: int
    constraints: int

    def call(self, name: str, xs: Array, thetas: Sequence[Any] | Array) -> Array:
        """One of the four at each pair of a row of `xs` and a θ, with a leading axis over them."""
        function, shape = getattr(self, name), self._shape(name)
        # A function may write into its x, or return the same buffer each time.
        rows = [
            _copied(name, function(x, theta)) for x, theta in zip(xs.copy(), thetas, strict=True)
        ]
        try:
            found = np.array(rows).astype(np.float64, casting="same_kind", copy=False)
            shaped = found.reshape(len(rows), *shape)
            ordered = found.shape == shaped.shape or found.squeeze().shape == shaped.squeeze().shape
            if ordered and np.isfinite(shaped).all():
                return shaped
        except (TypeError, ValueError):
            pass
        cases = zip(rows, xs, thetas, strict=True)
        return np.array([self._checked(name, *case) for case in cases])

    def _shape(self, name: str) -> tuple[int, ...]:
        rows = (self.constraints,) * (name in ("constraint", "jacobian"))
        return rows + (self.size,) * (name in ("gradient", "jacobian"))

    def _checked(self, name: str, value: Array, x: Array, theta: Any) -> Array:
        shape = self._shape(name)
        fits = value.squeeze().shape == tuple(length for length in shape if length != 1)
        try:
            return checked_array(name, value.reshape(shape) if fits else value, shape, signed=True)
        except InputError as error:
            raise InputError(
                f"{error}, at x = {_short(x)} and θ = {_short(theta)}. Change the function, or "
                "choose a set on all of which it is defined."
            ) from None

    def evaluate(self, xs: Array, thetas: Sequence[Any] | Array) -> Values:
        """All four."""
        return Values(*(self.call(name, xs, thetas) for name in Values._fields))

    def check_convex(self, domain: Domain, theta: Any) -> None:
        """Refuse a function that dips below a tangent, at points both near and far apart."""
        points = domain.sample(np.random.default_rng(0), 2 * PAIRS)
        inner = (points + points.mean(0)) / 2
        xs = np.concatenate((points, inner, inner + 1e-3 * (points[::-1] - inner)))
        xs = np.concatenate((xs, inner - 1e-3 * (points[::-1] - inner)))
        xs = domain.project(xs)
        values = self.evaluate(xs, [theta] * len(xs))
        levels = np.column_stack((values.cost, values.constraint))
        steps, slopes = xs[None] - xs[:, None], values.slopes()
        excess = levels[:, None] + steps @ slopes.transpose(0, 2, 1) - levels[None]
        steepest = np.linalg.norm(slopes, axis=-1).max(0)
        allowed = 1e-4 * np.linalg.norm(steps, axis=-1)[..., None] * steepest
        allowed += 1e-7 * (abs(levels).max(0) + steepest * domain.diameter)
        for at, other, which in np.argwhere(excess > allowed):
            name = f"Constraint {which - 1}" if which else "The cost"
            raise InputError(
                f"{name} is not convex, or its {'jacobian' if which else 'gradient'} is wrong: "
                f"at x = {_short(xs[other])} it lies {excess[at, other, which]:.3g} below its "
                f"tangent from x = {_short(xs[at])}, with θ = {_short(theta)}."
            )


def _copied(name: str, value: ArrayLike) -> Array:
    try:
        return np.array(value)
    except ValueError:
        return checked_array(name, value, None)


def count_constraints(constraint: Function, domain: Domain, theta: Any) -> int:
    """m, the length of what `constraint` returns."""
    return _copied("constraint", constraint(domain.project(domain.middle), theta)).size


def _short(values: Any) -> str:
    return np.array2string(np.ravel(values), precision=4, threshold=8, max_line_width=200)
