"""One draw of all the slots, and the exact yardsticks that belong to it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.dynamics import Dynamics
from cloudnet_env.errors import InputError
from cloudnet_env.problem import Plan, Problem, Series, Slot

# Picks a slot from the one that was drawn, the agent's last action and the queues.
Adversary = Callable[[Slot, Array, Array], Slot]


class PerSlotOptima:
    """Each slot's own optimum, solved a block at a time when first needed.

    Only the latest block's actions are kept, so memory does not grow as T×J×K.
    """

    def __init__(self, problem: Problem, series: Series, block: int) -> None:
        self._problem, self._series, self._block = problem, series, block
        self._values = np.full((problem.horizon, 2), np.nan)
        self._latest: tuple[int, Plan] | None = None

    def _solve(self, slot: int) -> Plan:
        first = slot - slot % self._block
        if self._latest is None or self._latest[0] != first:
            self._problem.check_yardstick("per-slot")
            span = slice(first, first + self._block)
            plan = self._problem.solve_slots({k: v[span] for k, v in self._series.items()})
            self._values[span] = np.column_stack((plan.costs, plan.shortfall))
            self._latest = first, plan
        return self._latest[1]

    def action(self, slot: int) -> Array:
        """x*_t, for a slot counted from 0."""
        return self._solve(slot).action(slot % self._block)

    def at(self, slot: int) -> list[float]:
        """The optimal cost and the shortfall of one slot."""
        values = self._values[slot].tolist()
        if values[0] != values[0]:
            self._solve(slot)
            values = self._values[slot].tolist()
        return values

    def values(self) -> Array:
        """The optimal cost and the shortfall of every slot: (T, 2)."""
        for slot in range(0, len(self._values), self._block):
            self.at(slot)
        return self._values.copy()

    def restore(self, values: Array) -> None:
        """Take `values` that were solved elsewhere for these same slots."""
        self._values[:] = values

    @property
    def costs(self) -> Array:
        """f_t(x*_t): (T,)."""
        return self.values()[:, 0].copy()

    @property
    def shortfall(self) -> Array:
        """The work that no action could serve within its slot: (T,)."""
        return self.values()[:, 1].copy()


class Episode:
    """All the slots of one seed. Each yardstick is solved once, on first use.

    `per_slot`, `static`, `offline` and `hindsight` each have `costs` (T,), `shortfall` (T,) and
    `action(slot)`. Where not everything can be served, the first three serve as much as the
    capacities allow, at least cost, and report the rest as shortfall.
    """

    batch: tuple[int, ...] = ()

    def __init__(self, problem: Problem, series: Series, mean_prices: Array | None = None) -> None:
        self.problem = problem
        self.series = series
        self.mean_prices = mean_prices
        self.per_slot = PerSlotOptima(problem, series, problem.slots_per_solve)

    def slot(self, slot: int) -> Slot:
        """What a slot reveals, counted from 0."""
        return {name: values[slot] for name, values in self.series.items()}

    def ahead(self, slot: int) -> Series:
        """The rows of `Problem.leads` from a slot on. Past the end, the last row repeats."""
        return _ahead(self.problem, self.series, slot)

    def reveal(self, slot: int, action: Array, queues: Array) -> Slot:
        """The slot as it is played, after the previous `action` left these `queues`."""
        return self.slot(slot)

    def optimum(self, slot: int) -> Sequence[Any]:
        """The per-slot optimal cost and the shortfall of a slot that has been revealed."""
        return self.per_slot.at(slot)

    @cached_property
    def static(self) -> Plan:
        """The best single action that meets every slot's constraint."""
        self.problem.check_yardstick("static")
        return self.problem.solve_static(self.series)

    @cached_property
    def offline(self) -> Plan:
        """The best actions that meet the constraint in sum. It may serve work before it arrives."""
        self.problem.check_yardstick("offline")
        return self.problem.solve_offline(self.series)

    @cached_property
    def hindsight(self) -> Plan:
        """The actions of least score under the true queues."""
        self.problem.check_yardstick("hindsight")
        return self.problem.solve_hindsight(self.series)

    @cached_property
    def hindsight_score(self) -> float:
        """The least score that any agent can reach on these slots."""
        dynamics, plan, horizon = Dynamics(self.problem), self.hindsight, self.problem.horizon
        rewards = (dynamics.advance(plan.action(t), self.slot(t))[1] for t in range(horizon))
        return -sum(rewards) / horizon

    @cached_property
    def causal_floor(self) -> float | None:
        """The hindsight score at each price's mean, or None where the means are not known.

        Where price noise is independent from slot to slot, no causal agent's expected score is
        lower.
        """
        if self.mean_prices is None:
            return None
        return Episode(self.problem, {**self.series, "prices": self.mean_prices}).hindsight_score


class AdaptiveEpisode(Episode):
    """Slots that an adversary picks as they are played. It serves one run only."""

    def __init__(self, problem: Problem, drawn: Series, adversary: Adversary) -> None:
        if problem.leads:
            raise InputError("An adversary cannot pick slots that have been shown ahead.")
        super().__init__(problem, {name: values.copy() for name, values in drawn.items()})
        self.per_slot = PerSlotOptima(problem, self.series, 1)
        self._adversary = adversary

    def reveal(self, slot: int, action: Array, queues: Array) -> Slot:
        for name, values in self._adversary(self.slot(slot), action, queues).items():
            self.series[name][slot] = values
        return self.slot(slot)


class EpisodeBatch:
    """Episodes of one problem, played in step. An episode may stand in it many times."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = list(episodes)
        self.problem = episodes[0].problem
        self.batch: tuple[int, ...] = (len(episodes),)
        if not self.problem.batched:
            raise InputError("This problem's functions take one action at a time, not a batch.")
        places = {episode: i for i, episode in enumerate(dict.fromkeys(episodes))}
        self._distinct = list(places)
        self._rows = np.array([places[episode] for episode in episodes])
        self._adaptive = isinstance(episodes[0], AdaptiveEpisode)

    @cached_property
    def _series(self) -> Series:
        names = self.problem.slot_shapes
        return {k: np.stack([e.series[k] for e in self._distinct], axis=1) for k in names}

    @cached_property
    def _optima(self) -> Array:
        return np.stack([episode.per_slot.values() for episode in self._distinct], axis=-1)

    def slot(self, slot: int) -> Slot:
        """As `Episode.slot`, with a row an episode."""
        return {name: values[slot].take(self._rows, 0) for name, values in self._series.items()}

    def ahead(self, slot: int) -> Series:
        """As `Episode.ahead`, behind an axis over the episodes."""
        rows = _ahead(self.problem, self._series, slot)
        return {name: values.swapaxes(0, 1).take(self._rows, 0) for name, values in rows.items()}

    def reveal(self, slot: int, action: Array, queues: Array) -> Slot:
        """As `Episode.reveal`, with a row an episode."""
        if not self._adaptive:
            return self.slot(slot)
        rows = [e.reveal(slot, action[i], queues[i]) for i, e in enumerate(self.episodes)]
        return {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    def optimum(self, slot: int) -> Sequence[Any]:
        """As `Episode.optimum`, with a value an episode."""
        if self._adaptive:
            return list(np.array([episode.optimum(slot) for episode in self.episodes]).T)
        return list(self._optima[slot].take(self._rows, 1))


def _ahead(problem: Problem, series: Series, slot: int) -> Series:
    return {
        name: series[name].take(np.arange(slot, slot + lead), 0, mode="clip")
        for name, lead in problem.leads.items()
    }
