"""A quadratic cost with affine constraints on a box. Every optimum is one QP."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.functions import Formulas
from cloudnet_env.convex.program import Optimum, PrimalDual
from cloudnet_env.convex.qp import solve_block_qp, solve_qp, solve_small_qps
from cloudnet_env.convex.standard.problem import StandardProblem
from cloudnet_env.errors import InputError
from cloudnet_env.problem import Series, Slot


class Quadratic(Formulas):
    """f = ½ xᵀP x + cᵀx + a constant, and g = A x − b. Every method takes θ with leading axes."""

    @abstractmethod
    def objective(self, theta: Array) -> tuple[Array, Array]:
        """P (..., n, n) and c (..., n)."""

    @abstractmethod
    def rows(self, theta: Array) -> tuple[Array, Array]:
        """A (..., m, n) and b (..., m). Fixed ones have no leading axes."""

    @abstractmethod
    def gradient_bound(self, horizon: int) -> float:
        """G, over so many slots."""

    def constraint(self, x: Array, theta: Array) -> Array:
        """g: (..., m)."""
        matrix, right_side = self.rows(theta)
        return np.vecdot(matrix, x[..., None, :]) - right_side

    def jacobian(self, x: Array, theta: Array) -> Array:
        """A: (..., m, n)."""
        matrix, _ = self.rows(theta)
        return np.zeros((*x.shape[:-1], 1, 1)) + matrix


@dataclass(frozen=True, eq=False)
class QuadraticProblem(StandardProblem):
    """A `Quadratic` on a box from 0, with b ≥ 0, so that every constraint can be met."""

    functions: Quadratic
    affine: ClassVar[bool] = True

    @property
    def gradient_bound(self) -> float:
        return self.functions.gradient_bound(self.horizon)

    def check(self, series: Series) -> None:
        if self.functions.rows(series["theta"])[1].min() < 0:
            raise InputError("In A x ≤ b, b must not be negative. Use convex_scenario for that.")

    def proximal_step(
        self, point: Array, multipliers: Array, slot: Slot, step: Array | float
    ) -> Array:
        return self.project(point - self.constraint_gradient(point, step * multipliers, slot))

    def penalty_step(self, point: Array, weights: Array, slot: Slot, step: Array | float) -> Array:
        x, theta, (low, high) = self.project(point), slot["theta"], self.action_bounds
        g = self.functions.constraint(x, theta)
        if not (broken := (g > 0).any(-1)).any():
            return x
        # Most weights are so large that the penalty is exact, and the step a projection onto g ≤ 0.
        start, rows = x[broken], self.functions.jacobian(x, theta)[broken]
        hessians = np.zeros((len(start), 1, 1)) + np.eye(self.action_size)
        terms = hessians, start - point[broken], rows, -g[broken], low - start, high - start
        moves, multipliers, found = solve_small_qps(*terms)
        x[broken] = self.project(start + moves)
        weights = np.broadcast_to(step * weights, g.shape)
        exact = found & (multipliers <= weights[broken]).all(-1)
        for run in map(tuple, np.argwhere(broken)[~exact]):
            x[run] = self._penalised(point[run], weights[run], {"theta": theta[run]})
        return x

    def _penalised(self, point: Array, weights: Array, slot: Slot) -> Array:
        matrix, right_side = self.functions.rows(slot["theta"])
        (m, n), (low, high) = matrix.shape, self.action_bounds
        with_slacks, _ = solve_qp(
            P=np.diag(np.arange(n + m) < n).astype(float),
            c=np.concatenate((-point, weights)),
            G=np.hstack((matrix, -np.eye(m))),
            h_u=right_side,
            x_l=np.concatenate((low, np.zeros(m))),
            x_u=np.concatenate((high, np.full(m, np.inf))),
        )
        return self.project(with_slacks[:n])

    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        hessian, linear = self.functions.objective(slot["theta"])
        linear = linear + self.constraint_gradient(linear, multipliers, slot)
        found, (low, high) = np.empty(linear.shape), self.action_bounds
        for run in np.ndindex(linear.shape[:-1]):
            found[run], _ = solve_qp(P=hessian[run], c=linear[run], x_l=low, x_u=high)
        return self.project(found)

    def slot_optima(self, thetas: Array) -> list[Optimum]:
        objective, rows = self.functions.objective, self.functions.rows
        return [(self._solved(*objective(theta), *rows(theta)), 0.0) for theta in thetas]

    def optimum(self, thetas: Array) -> Optimum:
        hessians, linear = self.functions.objective(thetas)
        zeros, (low, high) = np.zeros(linear.shape), self.action_bounds
        rows = (
            self.functions.jacobian(zeros, thetas),
            -self.functions.constraint(zeros, thetas).sum(0),
        )
        x, multipliers = solve_block_qp(hessians, linear, *rows, zeros + low, zeros + high)
        return PrimalDual(self.project(x), multipliers), 0.0

    def static_optimum(self, thetas: Array) -> Optimum:
        hessians, linear = self.functions.objective(thetas)
        matrix, right_side = self.functions.rows(thetas)
        rows = matrix.reshape(-1, self.action_size), right_side.ravel()
        x, multipliers = self._solved(hessians.mean(0), linear.mean(0), *rows)
        return PrimalDual(x, multipliers.reshape(-1, self.constraint_size).sum(0)), 0.0

    def _solved(self, hessian: Array, linear: Array, matrix: Array, right: Array) -> PrimalDual:
        low, high = self.action_bounds
        x, multipliers = solve_qp(P=hessian, c=linear, G=matrix, h_u=right, x_l=low, x_u=high)
        return PrimalDual(self.project(x)[None], multipliers)
