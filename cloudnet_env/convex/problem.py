"""Convex functions of x and θ, on a set, as an online problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudnet_env import derived
from cloudnet_env.checks import MAX_SLOTS, MAX_VALUES, Array, checked_count, checked_number
from cloudnet_env.convex.functions import CostAndConstraints
from cloudnet_env.convex.program import Optimum, Program, Values
from cloudnet_env.convex.sets import Domain
from cloudnet_env.convex.solver import solve
from cloudnet_env.convex.sqp import Indices, solve_by_sqp, solve_together
from cloudnet_env.problem import Plan, Problem, Series, Slot

# Enough to hide NumPy's overhead where slots are solved in step.
SLOTS_PER_SOLVE = 100


@dataclass(frozen=True, eq=False)
class ConvexProblem(Problem):
    """f(x; θ_t), g(x; θ_t) and a set X. A slot reveals `theta`.

    Where no action meets a yardstick's constraint, it takes the least Σ_i [g_i]⁺, which is the
    shortfall, and then the least cost. A subclass with faster solvers overrides `optimum`,
    `slot_optima`, `static_optimum` and the steps.
    """

    functions: CostAndConstraints
    domain: Domain
    theta_shape: tuple[int, ...]
    horizon: int
    holding_cost: float
    leftover_cost: float

    def __post_init__(self) -> None:
        for name in ("holding_cost", "leftover_cost"):
            vars(self)[name] = checked_number(name, getattr(self, name))
        vars(self)["horizon"] = checked_count("horizon", self.horizon, most=MAX_SLOTS)
        # The offline optimum holds every slot's Jacobian at once.
        width = np.prod(self.theta_shape) + self.action_size * (1 + self.constraint_size)
        checked_count("Slots times values a slot", self.horizon * int(width), most=MAX_VALUES // 10)

    def __deepcopy__(self, memo: object) -> "ConvexProblem":
        return self

    @property
    def action_bounds(self) -> tuple[Array, Array]:
        return self.domain.low, self.domain.high

    @property
    def diameter(self) -> float:
        return self.domain.diameter

    @property
    def action_radius(self) -> float:
        return self.domain.largest_norm

    @property
    def constraint_size(self) -> int:
        return self.functions.constraints

    @property
    def slot_shapes(self) -> dict[str, tuple[int, ...]]:
        # Gymnasium's spaces do not take a scalar well.
        return {"theta": self.theta_shape or (1,)}

    @property
    def slots_per_solve(self) -> int:
        return SLOTS_PER_SOLVE if self.domain.is_box else 1

    def theta(self, slot: Slot) -> Any:
        """θ of a slot, shaped as the user gave it."""
        return slot["theta"] if self.theta_shape else slot["theta"][0]

    def thetas(self, slots: Slot | Series) -> Array:
        """θ of a slot or of a series, shaped as the user gave it, with a first axis over slots."""
        return slots["theta"].reshape(-1, *self.theta_shape)

    def check(self, series: Series) -> None:
        thetas = self.thetas(series)
        for slot in sorted({0, len(thetas) // 2, len(thetas) - 1}):
            self.functions.check_convex(self.domain, thetas[slot])

    def project(self, action: Array) -> Array:
        return self.domain.project(action)

    def cost(self, action: Array, slot: Slot) -> Array:
        return self.functions.at("cost", action, self.theta(slot))

    def gradient(self, action: Array, slot: Slot) -> Array:
        return self.functions.at("gradient", action, self.theta(slot))

    def constraint(self, action: Array, slot: Slot) -> Array:
        return self.functions.at("constraint", action, self.theta(slot))

    def jacobian(self, action: Array, slot: Slot) -> Array:
        return self.functions.at("jacobian", action, self.theta(slot))

    def proximal_step(
        self, point: Array, multipliers: Array, slot: Slot, step: Array | float
    ) -> Array:
        start, weights = self.project(point), step * multipliers
        if not multipliers.any():
            return start
        # Where g is affine, a step along its gradient is already the answer.
        push = self.constraint_gradient(start, weights, slot)
        guess = self.project(point - push)
        if np.array_equal(self.constraint_gradient(guess, weights, slot), push):
            return guess
        return self._proximal(point, weights, slot)

    def _proximal(self, point: Array, weights: Array, slot: Slot) -> Array:
        """`proximal_step` with a step of 1, by a solver."""
        start = self.project(point)
        evaluate = self._proximity(point, start, slot)

        def objective(x: Array) -> tuple[Array, Array]:
            distance, offset, g, jacobian = evaluate(x)
            return distance + g @ weights, offset + weights @ jacobian

        return self.minimise(objective, start)

    def penalty_step(self, point: Array, weights: Array, slot: Slot, step: Array | float) -> Array:
        own = {"theta": slot["theta"]}
        return derived.penalty_step(self, point, step * weights, own, self._penalised)

    def _penalised(self, point: Array, weights: Array, slot: Slot) -> Array:
        """One run's `penalty_step`, with a step of 1."""
        start = self.project(point)
        return solve(self._proximity(point, start, slot), self.domain, start[None], weights)[0].x[0]

    def _proximity(self, point: Array, start: Array, slot: Slot) -> Callable[[Array], Values]:
        """g, with ‖x − point‖² / 2 as the cost, less its value at `start`, which may be huge."""
        thetas = self.thetas(slot)

        def evaluate(x: Array) -> Values:
            g, jacobian = (self.functions.call(n, x, thetas) for n in ("constraint", "jacobian"))
            return Values(np.vecdot(x - start, (x + start) / 2 - point), x - point, g, jacobian)

        return evaluate

    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        def lagrangian(x: Array) -> tuple[Array, Array]:
            cost, gradient, g, jacobian = self.functions.evaluate(x, self.thetas(slot))
            return cost + g @ multipliers, gradient + multipliers @ jacobian

        return self.minimise(lagrangian, self.domain.first_guess)

    def minimise(self, objective: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
        """The best x in X for a convex function.

        Args:
            objective: from x (1, n) to its value (1,) and its gradient (1, n).
            start: (n,), which need not be in X.

        Returns:
            x, (n,).
        """
        none = np.empty((1, 0)), np.empty((1, 0, self.action_size))
        best, _ = solve(
            lambda x: Values(*objective(x), *none), self.domain, self.project(start)[None]
        )
        return best.x[0]

    def optimum(self, thetas: Array) -> Optimum:
        """The best actions for some slots, with Σ g ≤ 0.

        Args:
            thetas: (S, ...), a row a slot.

        Returns:
            The actions (S, n) with their multipliers (m,), and the shortfall a slot.
        """
        start = self.domain.first_guess[None].repeat(len(thetas), 0)
        return solve(lambda x: self.functions.evaluate(x, thetas), self.domain, start)

    def static_optimum(self, thetas: Array) -> Optimum:
        """The best single action, with g ≤ 0 in every slot.

        Args:
            thetas: (S, ...), a row a slot.

        Returns:
            The action (1, n) with its multipliers (m,), and its shortfall in the worst slots.
        """
        rows, start = np.arange(self.constraint_size), self.domain.first_guess[None]

        def mean_cost_and_all_constraints(x: Array) -> Values:
            cost, gradient, g, jacobian = self.functions.evaluate(x.repeat(len(thetas), 0), thetas)
            means = cost.mean(keepdims=True), gradient.mean(0, keepdims=True)
            return Values(*means, g.reshape(1, -1), jacobian.reshape(1, -1, self.action_size))

        def mean_cost_and_worst_constraints(x: Array) -> Values:
            xs, call = x.repeat(len(thetas), 0), self.functions.call
            g = call("constraint", xs, thetas)
            worst = g.argmax(0)
            jacobian = call("jacobian", x.repeat(len(rows), 0), thetas[worst])[rows, rows]
            cost, gradient = (call(name, xs, thetas).mean(0) for name in ("cost", "gradient"))
            return Values(cost[None], gradient[None], g[worst, rows][None], jacobian[None])

        # The worst of several constraints has kinks, but it is what shortfall is measured by.
        radius = self.domain.first_radius(start)
        if best := solve_by_sqp(Program(mean_cost_and_all_constraints, self.domain, start, radius)):
            return best._replace(multipliers=best.multipliers.reshape(-1, len(rows)).sum(0)), 0.0
        return solve(mean_cost_and_worst_constraints, self.domain, start, sqp_failed=True)

    def slot_optima(self, thetas: Array) -> list[Optimum]:
        """The `optimum` of each slot's θ alone.

        Args:
            thetas: (S, ...), a row a slot.

        Returns:
            For each, its action (1, n) with its multipliers (m,), and its shortfall.
        """
        evaluate, start = self.functions.evaluate, self.domain.first_guess[None]

        def of_slots(x: Array, which: Indices) -> Values:
            return Values(*(part[:, None] for part in evaluate(x[:, 0], thetas[which])))

        def alone(theta: Array) -> Optimum:
            return solve(lambda x: evaluate(x, theta[None]), self.domain, start, sqp_failed=True)

        starts, radius = start[None].repeat(len(thetas), 0), self.domain.first_radius(start)
        found = solve_together(of_slots, self.domain, starts, radius)
        return [(found[i], 0.0) if i in found else alone(t) for i, t in enumerate(thetas)]

    def solve_slots(self, series: Series) -> Plan:
        found, short = zip(*self.slot_optima(self.thetas(series)), strict=True)
        return self._plan(np.concatenate([best.x for best in found]), short, series)

    def solve_static(self, series: Series) -> Plan:
        best, short = self.static_optimum(thetas := self.thetas(series))
        return self._plan(best.x.repeat(len(thetas), 0), short, series)

    def solve_offline(self, series: Series) -> Plan:
        best, short = self.optimum(self.thetas(series))
        return self._plan(best.x, short, series)

    def _plan(self, actions: Array, short: Any, series: Series) -> Plan:
        costs = self.functions.call("cost", actions, self.thetas(series))
        return Plan((actions,), costs, np.broadcast_to(short, costs.shape))
