"""A user's convex functions as an online problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudnet_env.checks import MAX_SLOTS, MAX_VALUES, Array, checked_count, checked_number
from cloudnet_env.convex.functions import Functions
from cloudnet_env.convex.program import Point, Program, Values
from cloudnet_env.convex.sets import Domain
from cloudnet_env.convex.solver import shortfall, solve
from cloudnet_env.problem import Plan, Problem, Series, Slot


@dataclass(frozen=True, eq=False)
class ConvexProblem(Problem):
    """f(x; θ_t), g(x; θ_t) and a set X. A slot reveals `theta`.

    Where no action meets a yardstick's constraint, it takes the least Σ_i [g_i]⁺, which is the
    shortfall, and then the least cost.
    """

    functions: Functions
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
    def constraint_size(self) -> int:
        return self.functions.constraints

    @property
    def slot_shapes(self) -> dict[str, tuple[int, ...]]:
        # Gymnasium's spaces do not take a scalar well.
        return {"theta": self.theta_shape or (1,)}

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
        return self.functions.call("cost", action[None], self.thetas(slot))[0]

    def gradient(self, action: Array, slot: Slot) -> Array:
        return self.functions.call("gradient", action[None], self.thetas(slot))[0]

    def constraint(self, action: Array, slot: Slot) -> Array:
        return self.functions.call("constraint", action[None], self.thetas(slot))[0]

    def proximal_step(
        self, point: Array, multipliers: Array, slot: Slot, step: Array | float
    ) -> Array:
        if not multipliers.any():
            return self.project(point)
        thetas, weights, start = self.thetas(slot), step * multipliers, self.project(point)

        def objective(x: Array) -> tuple[Array, Array]:
            g, jacobian = (self.functions.call(n, x, thetas) for n in ("constraint", "jacobian"))
            # ‖x − point‖² / 2 less its value at the start, which a far point would make huge.
            pull = np.vecdot(x - start, (x + start) / 2 - point)
            return g @ weights + pull, weights @ jacobian + x - point

        return self.minimise(objective, start)

    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        def lagrangian(x: Array) -> tuple[Array, Array]:
            cost, gradient, g, jacobian = self.functions.evaluate(x, self.thetas(slot))
            return cost + g @ multipliers, gradient + multipliers @ jacobian

        return self.minimise(lagrangian, self.domain.middle)

    def minimise(self, objective: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
        """The best x in X for a convex function from (1, n) to its value (1,) and gradient."""
        unconstrained = np.empty((1, 0)), np.empty((1, 0, self.action_size))
        program = Program(lambda x: Values(*objective(x), *unconstrained), self.domain, start[None])
        return solve(program).x[0]

    def optimum(self, thetas: Array) -> tuple[Point, Array]:
        """The best actions for these slots with Σ g ≤ 0, and the shortfall a slot."""
        return self._solved(lambda x: self.functions.evaluate(x, thetas), len(thetas))

    def solve_slots(self, series: Series) -> Plan:
        points, short = zip(*(self.optimum(t[None]) for t in self.thetas(series)), strict=True)
        return self._plan(np.concatenate([point.x for point in points]), short, series)

    def solve_static(self, series: Series) -> Plan:
        thetas, rows = self.thetas(series), np.arange(self.constraint_size)

        def mean_cost_and_worst_constraints(x: Array) -> Values:
            xs, call = x.repeat(len(thetas), 0), self.functions.call
            g = call("constraint", xs, thetas)
            worst = g.argmax(0)
            jacobian = call("jacobian", x.repeat(len(rows), 0), thetas[worst])[rows, rows]
            cost, gradient = (call(name, xs, thetas).mean(0) for name in ("cost", "gradient"))
            return Values(cost[None], gradient[None], g[worst, rows][None], jacobian[None])

        point, short = self._solved(mean_cost_and_worst_constraints, 1)
        return self._plan(point.x.repeat(len(thetas), 0), short, series)

    def solve_offline(self, series: Series) -> Plan:
        point, short = self.optimum(self.thetas(series))
        return self._plan(point.x, short, series)

    def _solved(self, evaluate: Callable[[Array], Values], blocks: int) -> tuple[Point, Array]:
        program = Program(evaluate, self.domain, np.tile(self.domain.middle, (blocks, 1)))
        point = solve(program)
        return point, shortfall(program, point)

    def _plan(self, actions: Array, short: Any, series: Series) -> Plan:
        costs = self.functions.call("cost", actions, self.thetas(series))
        return Plan((actions,), costs, np.broadcast_to(short, costs.shape))
