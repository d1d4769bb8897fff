"""The one form to which the primal step and every yardstick of a convex problem are reduced."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.sets import Domain

# Shortfall is priced at this many times a typical multiplier. So where not all can be met, the
# answer is within about its inverse of "least shortfall, then least cost".
SHORTFALL_PRICE = 1e6
# Tolerances follow the sizes at the answer, down to this share of those over the whole set.
LEAST_SHARE = 1e-3


class Values(NamedTuple):
    """The functions of S blocks, each at its own x."""

    cost: Array  # (S,)
    gradient: Array  # (S, n)
    constraint: Array  # (S, m)
    jacobian: Array  # (S, m, n)

    def slopes(self) -> Array:
        """The cost's gradient and then each constraint's: (S, 1 + m, n)."""
        return np.concatenate((self.gradient[:, None], self.jacobian), axis=1)


class Point(NamedTuple):
    """An x (S, n) in the set, its values, and multipliers (m,) for the constraint."""

    x: Array
    values: Values
    multipliers: Array


@dataclass(frozen=True)
class Program:
    """Minimise Σ_s f_s(x_s) with Σ_s g_s(x_s) ≤ 0 and every x_s in X. There may be no g.

    `evaluate` is only ever given points of X, as the functions may be undefined elsewhere.
    """

    evaluate: Callable[[Array], Values]
    domain: Domain
    start: Array  # (S, n)

    @cached_property
    def first(self) -> Point:
        """The start, moved into X."""
        x = self.domain.project(self.start)
        values = self.evaluate(x)
        return Point(x, values, np.zeros(values.constraint.shape[1]))

    @cached_property
    def _probes(self) -> Array:
        ends = np.array([self.domain.low, self.domain.high])
        ends = self.domain.project(ends).repeat(len(self.start), 0).reshape(2, *self.start.shape)
        return np.array([self.first.values.slopes(), *(self.evaluate(x).slopes() for x in ends)])

    def typical_slopes(self, unit: Array | float = 1.0) -> Array:
        """The size over X of the cost's gradient and of each constraint's, per `unit`: (1 + m,)."""
        _, middle, largest = np.sort(np.sqrt(((self._probes * unit) ** 2).sum((1, 3))), axis=0)
        return np.where(middle > 0, middle, np.where(largest > 0, largest, 1.0))

    def length(self, x: Array) -> float:
        """The distance against which an error in x is judged."""
        span = self.domain.diameter * len(x) ** 0.5
        return min(span, norm(x) + LEAST_SHARE * span)


def norm(array: Array) -> float:
    """The Euclidean norm of all the entries."""
    return float(np.vdot(array, array)) ** 0.5
