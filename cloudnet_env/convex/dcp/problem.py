"""A convex problem whose optima and steps come from CVXPY."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.dcp.model import Model, Uncached, declared, flat
from cloudnet_env.convex.dcp.solving import Minimiser
from cloudnet_env.convex.problem import ConvexProblem
from cloudnet_env.convex.program import Optimum, PrimalDual
from cloudnet_env.errors import SolverError
from cloudnet_env.problem import Series, Slot

# The cheapest action may exceed the least shortfall by this share, so that it has room to be found.
SHORTFALL_SLACK = 1e-9


class _Yardstick:
    """Least mean cost over some slots, with g ≤ 0. Failing that, least Σ [g]⁺ and then least cost.

    Args:
        slots: a model for each.
        shared: whether they have one variable and must each meet g. Otherwise g is their mean.
    """

    def __init__(self, slots: Sequence[Model], shared: bool = False) -> None:
        self.deciding, reused = slots[:1] if shared else slots, len(slots) == 1
        cost, g = slots[0].cost, slots[0].constraint
        if len(slots) > 1:
            rows = cp.vstack([slot.constraint for slot in slots])
            cost = cp.sum(cp.hstack([slot.cost for slot in slots])) / len(slots)
            g = cp.max(rows, axis=0) if shared else cp.sum(rows, axis=0) / len(slots)
        inside, shortfall = [slot.inside for slot in self.deciding], cp.sum(cp.pos(g))
        self.met, self.allowed = g <= 0, cp.Parameter()
        self.feasible = Minimiser(cost, [self.met], inside, reused)
        self.least_short = Minimiser(shortfall, [], inside, reused)
        self.cheapest = Minimiser(cost, [shortfall <= self.allowed], inside, reused)

    def solve(self) -> Optimum:
        shortfall, multipliers = 0.0, np.zeros(self.met.size)
        if np.isfinite(self.feasible.solve()):
            multipliers = np.ravel(self.met.dual_value)
        else:
            shortfall = max(self.least_short.solve(), 0.0)
            self.allowed.value = shortfall + SHORTFALL_SLACK * (1 + shortfall)
            if not np.isfinite(self.cheapest.solve()):
                raise SolverError("Clarabel lost the actions of least shortfall.")
        x = np.array([slot.action for slot in self.deciding])
        return PrimalDual(x, multipliers), shortfall


class _Step:
    """Minimises f, or ‖x − point‖² / 2, plus wᵀg, or wᵀ[g]⁺ if `rectified`."""

    def __init__(self, model: Model, proximal: bool, rectified: bool = False) -> None:
        self.model = own = model.copy()
        x, size = flat(own.variable), own.constraint.size
        self.point, self.weights = cp.Parameter(x.size), cp.Parameter(size, nonneg=True)
        # A product of two parameters would have to be compiled anew each time, so g has a bound.
        above = cp.Variable(size, nonneg=rectified)
        cost = cp.sum_squares(x - self.point) / 2 if proximal else own.cost
        objective = cost + self.weights @ above
        self.minimiser = Minimiser(objective, [own.constraint <= above], [own.inside], True)

    def solve(self, point: Array, weights: Array, theta: Array) -> Array:
        self.model.assign(theta)
        self.point.value, self.weights.value = point, weights
        if not np.isfinite(self.minimiser.solve()):
            raise SolverError("Clarabel found no step.")
        return self.model.action


@dataclass(frozen=True, eq=False)
class CvxpyProblem(Uncached, ConvexProblem):
    """A `ConvexProblem` that asks Clarabel first. Where that fails, its own solvers take over.

    Attributes:
        written: the problem in CVXPY. It is only ever copied.
    """

    written: Model

    @cached_property
    def _compiled(self) -> dict[str, Any]:
        return {
            "slot": _Yardstick([self.written.copy()]),
            "proximal": _Step(self.written, proximal=True),
            "penalty": _Step(self.written, proximal=True, rectified=True),
            "response": _Step(self.written, proximal=False),
        }

    def check(self, series: Series) -> None:
        # Convexity rests on the signs and the definiteness that the parameters were declared with.
        if any(map(declared, self.written.parameters)):
            model = self.written.copy()
            for theta in series["theta"]:
                model.assign(theta)

    def _step(self, name: str, point: Array, weights: Array, slot: Slot) -> Array:
        return self.project(self._compiled[name].solve(point, weights, slot["theta"]))

    def _proximal(self, point: Array, weights: Array, slot: Slot) -> Array:
        with suppress(SolverError):
            return self._step("proximal", point, weights, slot)
        return super()._proximal(point, weights, slot)

    def _penalised(self, point: Array, weights: Array, slot: Slot) -> Array:
        with suppress(SolverError):
            return self._step("penalty", point, weights, slot)
        return super()._penalised(point, weights, slot)

    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        with suppress(SolverError):
            return self._step("response", self.domain.first_guess, multipliers, slot)
        return super().best_response(multipliers, slot)

    def _solved(self, yardstick: _Yardstick) -> Optimum:
        best, shortfall = yardstick.solve()
        return best._replace(x=self.project(best.x)), shortfall

    def optimum(self, thetas: Array) -> Optimum:
        if len(thetas) == 1:
            yardstick = self._compiled["slot"]
            yardstick.deciding[0].assign(thetas[0])
        else:
            yardstick = _Yardstick([self.written.copy(theta=theta) for theta in thetas])
        with suppress(SolverError):
            return self._solved(yardstick)
        return super().optimum(thetas)

    @property
    def slots_per_solve(self) -> int:
        return 1

    def slot_optima(self, thetas: Array) -> list[Optimum]:
        return [self.optimum(theta[None]) for theta in thetas]

    def static_optimum(self, thetas: Array) -> Optimum:
        variable = self.written.copy().variable
        slots = [self.written.copy(variable, theta) for theta in thetas]
        with suppress(SolverError):
            return self._solved(_Yardstick(slots, shared=True))
        return super().static_optimum(thetas)
