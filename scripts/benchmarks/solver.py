"""Per-slot optima against one PIQP solver that is set up once and updated for each slot."""

import numpy as np
import piqp
from scipy import sparse

from benchmarks.measuring import Row, seconds
from cloudnet_env import Network, Scenario, make_scenario
from cloudnet_env.checks import Array
from cloudnet_env.optima.qp import incidence


def by_piqp(scenario: Scenario) -> Array:
    """Each slot's optimal cost, at PIQP's default tolerances."""
    network, series = scenario.network, scenario.draw().series
    squares = np.append(network.link_cost, series["prices"][0])
    hessian = sparse.csc_matrix(sparse.diags_array(2 * squares))
    right_side, costs = np.zeros(scenario.problem.constraint_size), []
    solver = piqp.SparseSolver()
    solver.setup(
        P=hessian,
        c=np.zeros(len(squares)),
        G=sparse.csc_matrix(sparse.hstack(incidence(*network.link_capacity.shape))),
        h_u=right_side,
        x_l=np.zeros(len(squares)),
        x_u=np.array(network.capacity),
    )
    for prices, arrivals in zip(series["prices"], series["arrivals"], strict=True):
        hessian.data[-len(prices) :], right_side[: len(arrivals)] = 2 * prices, -arrivals
        solver.update(P=hessian, h_u=right_side)
        solver.solve()
        costs.append(solver.result.info.primal_obj)
    return np.array(costs)


def speedup(size: int, horizon: int) -> float:
    """PIQP's time over ours, once the two are seen to agree."""
    scenario = make_scenario("iid", mapping_nodes=size, data_centers=size, horizon=horizon)
    np.testing.assert_allclose(scenario.draw().per_slot.costs, by_piqp(scenario), rtol=1e-6)
    theirs, ours = seconds(lambda: by_piqp(scenario), lambda: scenario.draw().per_slot.costs)
    return theirs / ours


def flat_slowdown(link_share: float, congestion: float) -> float:
    """The time with link costs times `link_share` and this congestion, over the usual time."""
    usual = make_scenario("price-spikes")
    network, series = usual.network, usual.draw().series

    def solve(share: float, congestion: float) -> Array:
        changed = Network(network.link_capacity, share * network.link_cost, network.center_capacity)
        scenario = Scenario.from_arrays(changed, series["prices"], series["arrivals"], congestion)
        return scenario.draw().per_slot.costs

    flat, curved = seconds(lambda: solve(link_share, congestion), lambda: solve(1.0, 1.0))
    return flat / curved


def run() -> list[Row]:
    return [
        ("per-slot optima, times as fast as a reused PIQP, 10×10", speedup(10, 500), ">=", 4),
        ("per-slot optima, times as fast as a reused PIQP, 100×100", speedup(100, 48), ">=", 10),
        ("per-slot optima with free links, in usual times", flat_slowdown(0, 1), "<=", 20),
        ("the same with a congestion of 1e-9", flat_slowdown(1, 1e-9), "<=", 20),
        ("the same with both", flat_slowdown(0, 1e-9), "<=", 20),
    ]
