"""A semismooth Newton method on the dual of a `Transport` batch.

Given the J+K multipliers, every edge has a closed-form best response, so the dual is concave and
piecewise quadratic. Its gradient is the constraint at that response, and its Hessian is a graph
Laplacian over the edges that are strictly inside their bounds. A problem's iterates never depend
on the others in its batch.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudnet_env.checks import Array
from cloudnet_env.network import Network, imbalance
from cloudnet_env.optima.transport import Routing, Transport, edge_mean, take_rows

TOLERANCE = 1e-10  # on each optimality condition, as a share of the work that can be served
MAX_ITERATIONS = 40
MAX_LINE_STEPS = 30
REGULARISATION = 1e-12  # keeps a Laplacian with no grounded node invertible

Mask = NDArray[np.bool_]


class _Point(NamedTuple):
    multipliers: Array
    flows: Array
    served: Array
    gradient: Array

    def take(self, rows: NDArray[np.intp]) -> "_Point":
        return _Point(*(part[rows] for part in self))


@dataclass(frozen=True)
class _Dual:
    network: Network
    link_slope: Array  # 1 / 2c, and 0 on an absent link
    serve_slope: Array  # 1 / 2a, and 0 where serving is free
    free_service: Array  # a center's capacity where serving is free, as it then serves it all
    linear: Array
    demand: Array
    waiting: Array
    upper: Array  # (B, 1)
    tolerance: Array  # (B, 1)

    @classmethod
    def of(cls, problem: Transport) -> "_Dual":
        network, free = problem.network, problem.quadratic == 0
        return cls(
            network,
            np.where(network.link_capacity > 0, 0.5 / problem.link_cost, 0.0),
            np.where(free, 0.0, 0.5 / problem.quadratic),
            free * network.center_capacity,
            problem.linear,
            problem.demand,
            problem.waiting,
            problem.shortfall_price()[:, None],
            TOLERANCE * problem.servable()[:, None],
        )

    def take(self, rows: NDArray[np.intp]) -> "_Dual":
        parts = (take_rows(getattr(self, field.name), rows) for field in fields(self)[1:])
        return _Dual(self.network, *parts)

    def at(self, multipliers: Array) -> _Point:
        """The edges' best responses, and the gradient there."""
        count = self.network.mapping_nodes
        nodes, centers = multipliers[:, None, :count], multipliers[:, None, count:]
        flows = (nodes[..., :, None] - centers[..., None, :]) * self.link_slope
        np.clip(flows, 0.0, self.network.link_capacity, out=flows)
        served = (centers - self.linear) * self.serve_slope + self.free_service
        np.clip(served, 0.0, self.network.center_capacity, out=served)
        gradient = imbalance(edge_mean(flows), edge_mean(served) - self.waiting, self.demand)
        return _Point(multipliers, flows, served, gradient)

    def active(self, point: _Point) -> Mask:
        """The active set: multipliers on a bound, whose gradient points out of the box."""
        return np.where(point.gradient > 0, point.multipliers >= self.upper, point.multipliers <= 0)

    def start(self) -> Array:
        """A first guess, from the network with all its nodes merged into one."""
        slope = edge_mean(self.link_slope)
        into = slope.sum(-2)
        capacity = np.minimum(self.network.center_capacity, self.network.link_capacity.sum(0))
        linear = edge_mean(self.linear)
        resistance = np.nan_to_num(1 / edge_mean(self.serve_slope), posinf=0.0)
        conductance = 1 / (resistance + 1 / into)
        total = self.demand.sum(-1, keepdims=True)
        level = (total + (linear * conductance).sum(-1, keepdims=True)) / conductance.sum(
            -1, keepdims=True
        )
        for _ in range(3):
            load = np.clip((level - linear) * conductance, 0.0, capacity)
            rate = (conductance * (load < capacity)).sum(-1, keepdims=True)
            level = level + np.nan_to_num((total - load.sum(-1, keepdims=True)) / rate)
            level = np.clip(level, 0.0, self.upper)
        load = np.clip((level - linear) * conductance, 0.0, capacity)
        centers = np.fmax(level - load / into, 0.0) * (total > 0)
        nodes = (self.demand + np.vecdot(slope, centers[:, None, :])) / slope.sum(-1)
        nodes = np.where(self.demand > 0, nodes, 0.0)
        return np.fmin(np.concatenate((nodes, centers), axis=-1), self.upper)

    def newton_point(self, point: _Point, active: Mask) -> Array:
        """The Newton point, within the bounds, or a scaled gradient step where that descends."""
        network, count, current = self.network, self.network.mapping_nodes, point.multipliers
        inside = (point.flows > 0) & (point.flows < network.link_capacity)
        links = edge_mean(inside * self.link_slope)
        inside = (current[:, None, count:] >= self.linear) & (
            point.served < network.center_capacity
        )
        serving = edge_mean(inside * self.serve_slope)
        degree = np.concatenate((links.sum(-1), links.sum(-2) + serving), axis=-1)
        # A node with no edge in play has no curvature: let it step to a bound and backtrack.
        flat = np.abs(point.gradient) / self.upper
        inverse = np.where(degree > 0, 1 / (degree * (1 + REGULARISATION)), 1 / flat)
        inverse[active | ~np.isfinite(inverse)] = 0.0

        first, second = np.s_[:, :count], np.s_[:, count:]
        gradient = point.gradient
        if count >= network.data_centers:
            step = _schur_step(
                links, inverse[first], inverse[second], gradient[first], gradient[second]
            )
            step = inverse[first] * (gradient[first] + np.vecdot(links, step[:, None, :]))
        else:
            step = _schur_step(
                links.mT, inverse[second], inverse[first], gradient[second], gradient[first]
            )
        # The centers' step uses the nodes' clipped one, so an overloaded network goes up as one.
        nodes = np.clip(current[first] + step, 0.0, self.upper)
        coupling = ((nodes - current[first])[:, None, :] @ links)[:, 0]
        centers = np.clip(
            current[second] + inverse[second] * (gradient[second] + coupling), 0, self.upper
        )
        newton = np.concatenate((nodes, centers), axis=-1)
        ascends = np.vecdot(newton - current, gradient)[:, None] > 0
        return np.where(ascends, newton, np.clip(current + inverse * gradient, 0.0, self.upper))

    def line_search(self, point: _Point, target: Array) -> _Point:
        """Step to `target`, or to about the dual's maximum if that lies well before it."""
        direction = target - point.multipliers
        initial_slope = np.vecdot(point.gradient, direction)
        best = self.at(target)
        slope = np.vecdot(best.gradient, direction)
        rows = np.flatnonzero(slope < -0.3 * initial_slope)
        low, high = np.zeros(len(rows)), np.ones(len(rows))
        low_slope, high_slope = initial_slope[rows], slope[rows]
        for attempt in range(MAX_LINE_STEPS):
            if not len(rows):
                break
            # Secants land exactly on a linear piece; halving gets past the kinks.
            share = 0.5 if attempt % 2 else low_slope / (low_slope - high_slope)
            length = low + share * (high - low)
            trial = self.take(rows).at(point.multipliers[rows] + length[:, None] * direction[rows])
            for whole, part in zip(best, trial, strict=True):
                whole[rows] = part
            slope = np.vecdot(trial.gradient, direction[rows])
            up, going = slope > 0, np.abs(slope) > 0.1 * initial_slope[rows]
            low, low_slope = np.where(up, (length, slope), (low, low_slope))[:, going]
            high, high_slope = np.where(up, (high, high_slope), (length, slope))[:, going]
            rows = rows[going]
        return best


def _schur_step(
    links: Array,
    row_inverse: Array,
    column_inverse: Array,
    row_gradient: Array,
    column_gradient: Array,
) -> Array:
    """The Newton step of one side of the graph, by the Schur complement of the other.

    The inverses are those of the degrees of the rows and the columns of `links`, and are 0 for a
    multiplier that must not move.
    """
    scaled = (links * row_inverse[:, :, None]).mT
    system = scaled @ links
    system *= -column_inverse[:, :, None]
    np.einsum("bii->bi", system)[...] += 1.0
    right = column_inverse[:, :, None] * (
        column_gradient[:, :, None] + scaled @ row_gradient[:, :, None]
    )
    return np.asarray(np.linalg.solve(system, right)[..., 0], dtype=np.float64)


@np.errstate(all="ignore")
def solve_by_newton(problem: Transport) -> tuple[Routing, Mask]:
    """The routings, and which of them meet the optimality conditions. The others are zeros."""
    dual, network = _Dual.of(problem), problem.network
    size, count = problem.demand.shape
    routing = Routing(
        np.zeros((size, *problem.link_cost.shape[1:])),
        np.zeros(problem.quadratic.shape),
        np.zeros((size, count)),
        np.zeros((size, count + network.data_centers)),
    )
    solved = np.zeros(size, dtype=bool)
    # A free link has no single best response, so its problem is left to the general solver.
    smooth = np.isfinite(dual.link_slope).all((1, 2, 3))
    rows = np.flatnonzero(smooth & np.isfinite(dual.serve_slope).all((1, 2)))
    if not len(rows):
        return routing, solved
    dual = dual.take(rows)
    point = dual.at(dual.start())
    for _ in range(MAX_ITERATIONS):
        active = dual.active(point)
        done = (active | (np.abs(point.gradient) <= dual.tolerance)).all(-1)
        if done.any():
            short = np.where(point.gradient > dual.tolerance, point.gradient, 0.0)[:, :count]
            parts = (point.flows, point.served, short, point.multipliers)
            for whole, part in zip(routing, parts, strict=True):
                whole[rows[done]] = part[done]
            solved[rows[done]] = True
            rest = np.flatnonzero(~done)
            if not len(rest):
                break
            rows, dual, point, active = rows[rest], dual.take(rest), point.take(rest), active[rest]
        point = dual.line_search(point, dual.newton_point(point, active))
    return routing, solved
