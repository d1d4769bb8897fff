"""The dispatch model on six regions: the planner beside a plain plan, and hindsight's growth."""

import sys
import time

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.measuring import Row, peak_megabytes
from benchmarks.planner import Player, in_turns
from cloudnet_env import CloudNetEnv, Scenario, make_scenario
from cloudnet_env.dispatch import dispatch_scenario
from cloudnet_env.dispatch.problem import DispatchProblem

MONTH, PLAN = 720, 48


def regions(slots: int, moving: bool) -> Scenario:
    """12 queues and 6 centers. If `moving`, they have 30 free links, and otherwise 12."""
    drawn = make_scenario("dispatch", horizon=slots, mapping_nodes=6, data_centers=6).draw(0).series
    apart = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    reach = np.vstack(
        ((apart == 0) | (apart + np.minimum.outer(range(6), range(6)) % 3 == 1), apart <= 1)
    )
    reach[6:, 0] = True
    return dispatch_scenario(
        drawn["prices"],
        drawn["arrivals"],
        drawn["center_capacity"].max(0),
        home=[*range(6)] * 2,
        deadline=[0] * 6 + [24] * 6,
        link_capacity=np.where(reach, np.inf, 0) if moving else None,
    )


class PlainPlan:
    """Hindsight's program over the next 48 slots, given to `linprog`. It pays for no forecast."""

    def __init__(self, scenario: Scenario) -> None:
        assert isinstance(scenario.problem, DispatchProblem)
        self.problem, self.series, self.slot = scenario.problem, scenario.draw().series, 0
        network = self.problem.network
        queues, centers = (
            np.eye(n)[i].T for n, i in zip(network.bound.shape, network.links, strict=True)
        )
        slots = sparse.eye_array(PLAN)
        carry = sparse.kron(slots - sparse.eye_array(PLAN, k=-1), np.eye(len(queues)))
        self.balance = sparse.hstack([sparse.kron(slots, queues), carry, carry], "csc")
        idle = sparse.csc_array((PLAN * len(centers), 2 * carry.shape[1]))
        self.load = sparse.hstack([sparse.kron(slots, centers), idle], "csc")

    def play(self, slots: int) -> float:
        """The seconds of the next plans."""
        network, start = self.problem.network, time.process_time()
        for first in range(self.slot, self.slot + slots):
            prices, arrivals, capacity = (v[first : first + PLAN] for v in self.series.values())
            fresh = arrivals.cumsum(0) * (network.deadline > 0)
            fresh[24:] -= fresh[:-24].copy()
            waiting = np.zeros(fresh.shape)
            waiting[-1] = self.problem.leftover_cost
            parts = prices[:, network.links[1]], waiting, waiting + self.problem.late_cost
            cost = np.concatenate([part.ravel() for part in parts])
            upper = np.full(cost.shape, np.inf)
            upper[-2 * fresh.size : -fresh.size] = fresh.ravel()
            bounds = np.column_stack((0 * cost, upper))
            found = linprog(
                cost, self.load, capacity.ravel(), self.balance, arrivals.ravel(), bounds
            )
            assert found.success
        self.slot += slots
        return time.process_time() - start


def planner_on(scenario: Scenario, after: int) -> Player:
    player = Player("planner", CloudNetEnv(scenario, track_regret=False))
    player.play(after)
    return player


def hindsight(months: int) -> tuple[float, float]:
    """The seconds of hindsight, and the megabytes that it adds to a process."""
    episode = regions(months * MONTH, True).draw()
    start = time.process_time()
    assert len(episode.hindsight.costs)
    spent = time.process_time() - start
    code = f"import sys; sys.path = {sys.path!r}; from benchmarks.dispatch import regions\n"
    code += f"episode = regions({months * MONTH}, True).draw()"
    return spent, peak_megabytes(f"{code}; episode.hindsight") - peak_megabytes(code)


def run() -> list[Row]:
    rows: list[Row] = []
    for moving, name in ((False, "stays home"), (True, "moves")):
        scenario = regions(2700, moving)
        # Its memory is full after 1,024 slots, so later ones show its lasting cost.
        player = planner_on(scenario, 1050)
        ours, plain = in_turns(player, PlainPlan(scenario), 240)
        rows.append(
            (
                f"48-slot linprog plan over a slot of planner, where work {name}",
                plain / ours,
                ">=",
                3,
            )
        )
    player.play(1000)
    early, late = in_turns(planner_on(scenario, 1050), player, 240)
    (month, small), (ten, large) = hindsight(1), hindsight(10)
    return [
        *rows,
        (
            "planner, time of slots 2,291 to 2,530 over that of 1,051 to 1,290",
            late / early,
            "<=",
            1.25,
        ),
        (
            f"hindsight, time of ten months ({ten:.1f} s) over one ({month:.2f} s)",
            ten / month,
            "<=",
            20,
        ),
        (
            f"hindsight, memory of ten months ({large:.0f} MB) over one ({small:.0f} MB)",
            large / small,
            "<=",
            12,
        ),
    ]
