"""The planner's act and observe, a user's own forecasts, and the action of last resort."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from agents.base import Agent, cloud_problem, next_slot
from agents.planner.outlook import Outlook
from agents.planner.plan import Plans
from cloudnet_env.checks import Array, checked_array, checked_count
from cloudnet_env.errors import InputError, SolverError
from cloudnet_env.problem import Info, Observation, Problem

MAX_LOOKAHEAD = 10_000
# The solver keeps (J + K)² values for each step of a plan, and its time grows as (J + K)³.
MAX_QUEUES = 2_000


class Planner(Agent):
    """Forecasts prices and arrivals, plans ahead on the score, and plays the plan's first slot.

    With p̂ and b̂ the forecasts and σ (J,) the measured deviation of b̂'s error, each slot it solves

        minimise    Σ_τ  f(x_τ; p̂_τ) + h Σ q_τ − 1.5 h Σ_j σ_j log(q_τj − (z − 1.5) σ_j)
        subject to  q_τ ≥ q_{τ−1} + A x_τ + b̂_τ,   x_τ in X,   q_τ ≥ 0 at the centers

    plus the charge for what is left at the end, where h is the holding cost. The log term keeps
    about z deviations of work in each node's queue, so that a slot with few arrivals seldom makes
    it forward in vain. z weighs that waste against h. Nothing depends on the units.

    If the solver fails, it warns once, counts the slot in `figures()`, and spreads the expected
    work over the network in proportion to capacity.

    Args:
        lookahead: the slots that a plan covers.
        price_forecast: (T, K) your own forecasts from slot 1, used in place of the learned ones.
            NaN, and any slot past the last row, is left to the planner. See also `expect`.
        arrival_forecast: (T, J), likewise.
    """

    memory = ("_outlook", "_plans", "_fallbacks")

    def __init__(
        self,
        problem: Problem,
        lookahead: int = 96,
        price_forecast: ArrayLike | None = None,
        arrival_forecast: ArrayLike | None = None,
    ) -> None:
        super().__init__(problem)
        self._cloud = cloud_problem(self)
        if problem.constraint_size > MAX_QUEUES:
            raise InputError(
                f"The planner takes up to {MAX_QUEUES:,} nodes and centers in all, and this "
                f"network has {problem.constraint_size:,}. Use mosp-auto, which has no such limit."
            )
        self.lookahead = checked_count("lookahead", lookahead, most=MAX_LOOKAHEAD)
        self.price_forecast = self._checked("prices", price_forecast)
        self.arrival_forecast = self._checked("arrivals", arrival_forecast)
        self.reset()

    def reset(self) -> None:
        self._outlook, self._plans = Outlook(self._cloud), Plans(self._cloud)
        self._fallbacks = 0
        self.expect(self.price_forecast, self.arrival_forecast)

    @property
    def periods(self) -> dict[str, int | None]:
        """The period, in slots, that it now uses for `prices` and for `arrivals`, or None."""
        return {name: period or None for name, period in self._outlook.periods.items()}

    def expect(self, prices: ArrayLike | None = None, arrivals: ArrayLike | None = None) -> None:
        """Take forecasts (n, K) or (n, J) of the next n slots, such as day-ahead prices.

        They replace those given before for the same series. NaN leaves a value to the planner.
        """
        given = {"prices": prices, "arrivals": arrivals}
        checked = {name: self._checked(name, values) for name, values in given.items()}
        self._outlook.given |= {k: values for k, values in checked.items() if values is not None}

    def act(self, obs: Observation) -> Array:
        # A live system may run past its horizon, and then has no end in sight.
        left = self.problem.horizon - next_slot(obs)
        remaining = left if left > 0 else math.inf
        slots, outlook = int(min(self.lookahead, remaining)), self._outlook
        series = outlook.ahead(slots)
        if series is None:
            return self.problem.start()
        try:
            return self._plans.first_action(
                series, outlook.link_cost(), obs["queues"], outlook.deviation, remaining - slots
            )
        except SolverError as error:
            self._fallbacks += 1
            if self._fallbacks == 1:
                warnings.warn(
                    f"The planner's solver failed in slot {next_slot(obs) + 1}: {error} In each "
                    "such slot it spreads the work by capacity instead; figures() counts them.",
                    RuntimeWarning,
                    stacklevel=2,
                )
            return self._safe_action(series["arrivals"][0], obs["queues"])

    def observe(self, obs: Observation, info: Info) -> None:
        self._outlook.observe(obs)

    def figures(self) -> dict[str, float]:
        return {"solver_fallbacks": float(self._fallbacks)}

    def _safe_action(self, arrivals: Array, queues: Array) -> Array:
        """Forward the expected arrivals and half of each queue, and serve all that centers hold."""
        network = self._cloud.network
        at_nodes, at_centers = np.split(queues, [network.mapping_nodes])
        links = network.link_capacity
        room = links * np.minimum(1.0, network.center_capacity / np.maximum(links.sum(0), 1e-300))
        shares = room / np.maximum(room.sum(1, keepdims=True), 1e-300)
        flows = np.minimum(shares * (arrivals + at_nodes / 2)[:, None], links)
        return self._cloud.project(network.join(flows, flows.sum(0) + at_centers))

    def _checked(self, name: str, values: ArrayLike | None) -> Array | None:
        if values is None:
            return None
        label, width = f"The forecast of {name}", self._cloud.slot_shapes[name][0]
        try:
            missing = np.isnan(np.asarray(values, dtype=complex))
        except (TypeError, ValueError):
            raise InputError(
                f"{label} must be an array of numbers, with a row a slot and {width} columns."
            ) from None
        filled = np.where(missing, 0.0, values)
        known = checked_array(f"forecast {name}", filled, ("slots", width), signed=name == "prices")
        if name == "prices":
            self._cloud.check({name: known})
        return np.where(missing, np.nan, known)
