"""The one form to which the steps and the yardsticks of a convex problem are reduced."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.sets import Domain

# The exact penalty on shortfall is this many times a typical multiplier. So where not all can be
# met, the answer is within about its inverse of "least shortfall, then least cost".
SHORTFALL_PENALTY = 1e6
# Tolerances follow the sizes at the answer, down to this share of those over the region.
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

    def merit(self, penalties: Array) -> Array:
        """Σ f + penaltiesᵀ[Σ g]⁺, for `penalties` (m,). Any axes before the blocks' are kept."""
        return self.cost.sum(-1) + np.vecdot(penalties, np.maximum(self.constraint.sum(-2), 0.0))


class Point(NamedTuple):
    """An x (S, n) in the set, its values, and multipliers (m,) for the constraint."""

    x: Array
    values: Values
    multipliers: Array


class PrimalDual(NamedTuple):
    """An optimal x (S, n), and the multipliers (m,) of its constraint."""

    x: Array
    multipliers: Array


# An optimum, and its Σ_i [g_i]⁺ as a mean over its blocks.
Optimum = tuple[PrimalDual, float]


@dataclass(frozen=True)
class Program:
    """Minimise Σ_s f_s(x_s) with Σ_s g_s(x_s) ≤ 0 and every x_s in X. There may be no g.

    Attributes:
        evaluate: from x (S, n) to its values. It is only ever given points of X.
        domain: X.
        start: (S, n), in X.
        radius: the solvers take their units and tolerances from the region within this of `start`
            in each entry. X's own size would not do, as a bound may only mean "unlimited".
        penalties: w (m,). Where given, wᵀ[Σ g]⁺ is added to the cost, in place of the constraint.
        multipliers: (m,) a first guess, if there is one.
    """

    evaluate: Callable[[Array], Values]
    domain: Domain
    start: Array
    radius: float
    penalties: Array | None = None
    multipliers: Array | None = None

    @cached_property
    def first(self) -> Point:
        """The start, with its values."""
        values = self.evaluate(self.start)
        zeros = np.zeros(values.constraint.shape[1])
        return Point(self.start, values, zeros if self.multipliers is None else self.multipliers)

    def region(self, radii: float = 1.0) -> tuple[Array, Array]:
        """The ends (S, n) of the part of X's box that lies within so many `radii` of the start."""
        low, high = self.start - radii * self.radius, self.start + radii * self.radius
        return np.maximum(low, self.domain.low), np.minimum(high, self.domain.high)

    def radii_to(self, x: Array) -> float:
        """How many radii x (S, n) lies from the start."""
        return float(abs(x - self.start).max()) / self.radius

    @cached_property
    def _probes(self) -> Array:
        ends = (self.evaluate(self.domain.project(end)) for end in self.region())
        return np.array([values.slopes() for values in (self.first.values, *ends)])

    def typical_slopes(self, unit: Array | float = 1.0) -> Array:
        """The size over the region of ∇f and of each ∇g_i, per `unit` of x: (1 + m,)."""
        _, middle, largest = np.sort(np.sqrt(((self._probes * unit) ** 2).sum((1, 3))), axis=0)
        return np.where(middle > 0, middle, np.where(largest > 0, largest, 1.0))

    def steepest_entries(self) -> Array:
        """The largest size over the region of each entry of ∇f: (S, n)."""
        return abs(self._probes[:, :, 0]).max(0)

    def largest_multipliers(self, slopes: Array) -> Array:
        """The exact penalty (m,) on each constraint, given `typical_slopes`."""
        if self.penalties is not None:
            return self.penalties
        ratio = slopes[0] / slopes[1:].min(initial=np.inf)
        return np.full(len(slopes) - 1, SHORTFALL_PENALTY * ratio)

    @cached_property
    def _span(self) -> float:
        low, high = self.region()
        return norm(high - low)

    def length(self, x: Array) -> float:
        """The distance against which an error in x (S, n) is judged."""
        return min(self.domain.diameter * len(x) ** 0.5, norm(x) + LEAST_SHARE * self._span)


def norm(array: Array) -> float:
    """The Euclidean norm of all the entries."""
    return float(np.vdot(array, array)) ** 0.5
