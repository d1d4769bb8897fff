"""What each policy's run comes to, in money that is really paid, tonnes, MW and hours."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.dispatch.network import Indices
from cloudnet_env.scenario_file.dispatch.study import Study
from cloudnet_env.traces.durations import DAY, HOUR
from cloudnet_lab.reporting.text import number
from cloudnet_lab.result import Result

TODAY, AT_ONCE, PLANNER, BEST = POLICIES = ("home", "cheapest-now", "planner", "hindsight")
# A share below this is rounding error.
DUST = 1e-7
# Where negative prices cancel more of the bill than this leaves, a percentage of it misleads.
LEAST_NET_SHARE = 0.2
_PERIODS = {"week": 7 * DAY, "day": DAY, "hour": HOUR}


@dataclass(frozen=True, eq=False)
class Account:
    """One policy's run.

    Attributes:
        load: (T, K) MW.
        spent: (T,) the bill, or the tonnes emitted where there are no prices.
        emissions: tonnes, or NaN where the intensity is not known.
        late: the share of the work that missed its deadline.
        backlog: (T,) the units of work that wait after each slot.
        unrun: the share of the work that had not run by the end.
        wait: hours, as a mean over all the work.
    """

    load: Array
    spent: Array
    emissions: float
    late: float
    backlog: Array
    unrun: float
    wait: float

    @property
    def peak(self) -> float:
        """The most MW that all the centers draw together."""
        return float(self.load.sum(1).max())


def spent_on(study: Study, cost: Array, emissions: Array | float) -> Array:
    """(T,) the model's cost, without a carbon price that is on no bill.

    Args:
        study: the study.
        cost: (T,) as in `info`.
        emissions: (T,) tonnes, or 0.

    Returns:
        (T,) money, or tonnes where there are no prices.
    """
    return cost - study.unbilled_carbon_price * emissions


@dataclass(frozen=True, eq=False)
class Books:
    """The four policies on one study, and the terms in which their savings are shown."""

    study: Study
    result: Result

    @cached_property
    def _accounts(self) -> dict[str, Account]:
        study, total, accounts = self.study, self.study.work.sum(), {}
        for label in POLICIES:
            agent = self.result[label]
            assert agent.served is not None
            curves = {name: values[0] for name, values in agent.curves.items()}
            accounts[label] = Account(
                load=agent.served * study.pue / study.hours,
                spent=spent_on(study, curves["cost"], curves.get("emissions", 0.0)),
                emissions=float(np.sum(curves.get("emissions", np.nan))),
                late=float(agent.measures["late_share"][0]),
                backlog=curves["backlog"],
                unrun=float(curves["backlog"][-1] / total),
                wait=float(curves["backlog"].sum() / total * study.hours),
            )
        return accounts

    def __getitem__(self, label: str) -> Account:
        return self._accounts[label]

    @property
    def subject(self) -> str:
        """What the plans try to lower."""
        return "emissions" if self.study.prices is None else "bill"

    @cached_property
    def signal(self) -> Array:
        """(T, K) what a MWh adds to the `subject`."""
        study = self.study
        if study.prices is None or study.carbon is None:
            return np.asarray(study.carbon if study.prices is None else study.prices)
        return study.prices + study.carbon_billed * study.carbon_price * study.carbon

    @cached_property
    def gross(self) -> float:
        """Today's total, if no negative price offset a positive one."""
        return float((np.abs(self.signal) * self[TODAY].load).sum() * self.study.hours)

    @property
    def in_percent(self) -> bool:
        """Whether a saving is shown as a share of today's total. If not, it is for a MWh."""
        return bool(self[TODAY].spent.sum() > LEAST_NET_SHARE * self.gross)

    @property
    def unit(self) -> str:
        """The unit of `relative`."""
        if self.in_percent:
            return f"% of today's {self.subject}"
        return f"{self.study.price_unit.currency or 'money'} per MWh"

    def without_dust(self, saving: float) -> float:
        """A saving, or 0 if it is rounding error."""
        return float(saving) if abs(saving) > DUST * self.gross else 0.0

    def charge_for_unrun(self, work: float, span: slice = slice(None)) -> float:
        """What a plan owes for running less work than today does, which is no saving.

        That work is the latest, so it is priced as today's latest, or at today's mean if that is
        more. A negative price counts by its size.

        Args:
            work: the units that the plan runs.
            span: the slots in which it runs them.

        Returns:
            Money, or tonnes where there are no prices. It is 0 if the plan runs as much or more.
        """
        energy = self[TODAY].load[span][::-1] * self.study.hours
        run = np.r_[0, (energy / self.study.pue).sum(1).cumsum()]
        paid = np.r_[0, (energy * np.abs(self.signal[span][::-1])).sum(1).cumsum()]
        if (missing := run[-1] - work) <= DUST * run[-1]:
            return 0.0
        return float(max(np.interp(missing, run, paid), paid[-1] * missing / run[-1]))

    def owed(self, label: str) -> float:
        """A policy's `charge_for_unrun`."""
        return self.charge_for_unrun(self.study.work.sum() * (1 - self[label].unrun))

    def saving(self, label: str) -> float:
        """What a policy saves against today, in money or tonnes, less what it has `owed`."""
        return self.without_dust((self[TODAY].spent - self[label].spent).sum() - self.owed(label))

    def emissions_change(self, label: str) -> float:
        """A policy's change in emissions, as a share. Work that only today runs counts as today."""
        today, own = self[TODAY], self[label]
        missing = max(own.unrun - today.unrun, 0.0) / (1 - today.unrun)
        return own.emissions / today.emissions + missing - 1

    def relative(self, saving: float, slots: Indices | slice = slice(None)) -> float:
        """A saving in `unit`. It may be one that was made on some of the `slots` only.

        Args:
            saving: money, or tonnes where there are no prices.
            slots: those on which it was made.

        Returns:
            A percentage, or money per MWh.
        """
        study, spent = self.study, self[TODAY].spent
        if not self.in_percent:
            return float(saving / ((study.work[slots] @ study.pue[study.centers.home]).sum() or 1))
        # Slots whose own bill is near 0 are held against the usual bill of as many slots.
        usual = spent.mean() * len(spent[slots])
        return float(100 * saving / max(spent[slots].sum(), LEAST_NET_SHARE * usual))

    def amount(self, value: float) -> str:
        """A sum of money, or tonnes where there are no prices."""
        text, currency = number(value), self.study.price_unit.currency
        if self.study.prices is None:
            return f"{text} t"
        if currency.isalpha() or not currency:
            return f"{text} {currency}".strip()
        return "-" * (value < 0) + currency + text.lstrip("-")

    def relative_text(self, value: float) -> str:
        """A value in `unit`, with that unit."""
        if not self.in_percent:
            return f"{self.amount(value)} per MWh"
        return f"{value:z,.1f}%" if not 0 < abs(value) < 0.1 else f"{value:.1g}%"

    def saving_text(self, saving: float) -> str:
        """A saving over the whole span: `1,200 (4.0%)`, or `4.0%` if its size is not known."""
        relative = self.relative_text(self.relative(saving))
        return f"{self.amount(saving)} ({relative})" if self.study.sized else relative

    @cached_property
    def periods(self) -> tuple[str, list[slice]]:
        """The longest of week, day and hour that fits twice, and the slots of each.

        A remainder joins the last period.
        """
        slots = len(self.study.work)
        for name, length in _PERIODS.items():
            size = round(length / self.study.slot)
            if size and slots >= 2 * size and size * self.study.slot < 1.1 * length:
                edges = [*range(0, slots - size + 1, size), slots]
                return name, list(map(slice, edges, edges[1:]))
        return "", []

    def by_period(self, label: str) -> Array:
        """A policy's saving in each of the `periods`, scaled to a period of the usual length.

        Work that is put off into the next period is charged to its own, at the mean price of the
        extra load that follows. Otherwise putting it off would pass for a saving.
        """
        study, spans = self.study, self.periods[1]
        today, own = self[TODAY], self[label]
        saved, extra = today.spent - own.spent, np.maximum(own.load - today.load, 0.0)
        saved[-1] -= self.owed(label)
        longest = max(1, *map(study.wait, study.classes))
        for edge in (span.start for span in spans[1:]):
            load, price = extra[edge : edge + longest], self.signal[edge : edge + longest]
            if work := (load / study.pue).sum():
                put_off = (own.backlog - today.backlog)[edge - 1] * (load * price).sum() / work
                saved[edge - 1 : edge + 1] += (-put_off, put_off)
        return np.array([self.without_dust(saved[span].mean() * spans[0].stop) for span in spans])

    def measures(self, label: str) -> dict[str, float]:
        """A policy's measures, as `Savings.table` describes them. One that is not known is NaN."""
        account, study = self[label], self.study
        sized = 1.0 if study.sized else np.nan
        money = np.nan if study.prices is None else sized
        share = self.relative(self.saving(label)) / 100
        return {
            "bill": money * float(account.spent.sum()),
            "saving": money * self.saving(label),
            "saving_share": share if self.in_percent else np.nan,
            "emissions_tonnes": sized * account.emissions,
            "late_share": account.late,
            "unrun_share": account.unrun,
            "mean_wait_hours": account.wait,
            "peak_mw": sized * account.peak,
        }

    def with_measures(self, notes: tuple[str, ...]) -> Result:
        """The result, with these among its measures and `notes` before its own."""
        result = self.result
        added = {
            label: {name: np.array([value]) for name, value in self.measures(label).items()}
            for label in POLICIES
        }
        agents = {k: replace(a, measures=a.measures | added[k]) for k, a in result.agents.items()}
        names = tuple(dict.fromkeys((*result.problem_measures, *added[TODAY])))
        return replace(result, agents=agents, notes=notes + result.notes, problem_measures=names)
