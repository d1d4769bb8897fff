"""A primal-dual interior-point method for one plan.

Eliminating the edges and the queues leaves a system in the multipliers alone. A step is tied only
to the next, so that system is banded, and one banded Cholesky factorisation solves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.errors import SolverError
from cloudnet_env.network import Network

# On the mean product of a variable and its dual, and on each queue's update.
GAP_TOLERANCE = 1e-5
RESIDUAL_TOLERANCE = 1e-4
WARM_ITERATIONS = 20
COLD_ITERATIONS = 150
# A guess is moved this far inside its bounds, which sets the products at the start to its square.
MARGIN = 0.1
# An absent edge gets this much room, as the method needs an interior.
SLIVER = 1e-7


@dataclass(frozen=True)
class Program:
    """Over H steps, with E edges and N = J + K queues, in units that make its figures near 1:

        minimise    Σ quadratic·x² + linear·x + holding·q − caution·log q
        subject to  q_τ ≥ q_{τ−1} + A x_τ + inflow_τ,   q_0 = 0,   q ≥ 0,   0 ≤ x ≤ upper

    The first three arrays are (H, E), and the others (H, N). `holding` is above 0.
    """

    network: Network
    quadratic: Array
    linear: Array
    upper: Array
    inflow: Array
    holding: Array
    caution: Array


class Solution(NamedTuple):
    """x (H, E), q (H, N), and the multipliers (H, N) of the queues' updates."""

    edges: Array
    queues: Array
    multipliers: Array


def solve(program: Program, guess: Solution | None = None) -> Solution:
    """The optimum, from a `guess` where that leads to it. Raises `SolverError` if nothing does."""
    with np.errstate(all="ignore"):
        if guess is not None and (found := _Path(program, guess).follow(WARM_ITERATIONS)):
            return found
        if found := _Path(program, None).follow(COLD_ITERATIONS):
            return found
    raise SolverError(f"No plan was found in {COLD_ITERATIONS} iterations.")


def _carried(queues: Array) -> Array:
    """q_{τ−1} − q_τ."""
    change = -queues
    change[1:] += queues[:-1]
    return change


def _rise(multipliers: Array) -> Array:
    """λ_{τ+1} − λ_τ, the transpose of `_carried`."""
    change = -multipliers
    change[:-1] += multipliers[1:]
    return change


class _Path:
    """The iterates. `primal` holds x, upper − x, q and the updates' slack; `dual` their duals."""

    def __init__(self, program: Program, guess: Solution | None) -> None:
        self.program = program
        self.steps, self.size = program.inflow.shape
        self.nodes = nodes = program.network.mapping_nodes
        self.no_arrivals = np.zeros((self.steps, nodes))
        self.ends = np.cumsum([program.upper.size] * 2 + [program.inflow.size]).tolist()
        # Where link (j, k) stands in LAPACK's band storage of a step.
        self.rows = np.arange(nodes)[:, None]
        self.offsets = np.arange(nodes, self.size) - self.rows

        upper = np.maximum(program.upper, SLIVER)
        edges, queues, multipliers = self._blind(upper) if guess is None else guess
        room = np.minimum(MARGIN, upper / 2)
        edges, queues = np.clip(edges, room, upper - room), np.maximum(queues, MARGIN)
        slack = np.maximum(-self._excess(edges, queues), 0.0) * (multipliers < MARGIN)
        multipliers = np.maximum(multipliers, MARGIN)
        slope, keeping = self._slopes(edges, multipliers)
        # Far from the optimum, the method is safe only if all the products start equally large.
        gap = (
            MARGIN**2 if guess else max(1.0, (queues * keeping).max(), np.abs(slope * edges).max())
        )
        self.primal = self._joined(edges, upper - edges, queues, slack + gap / multipliers)
        self.dual = self._joined(
            np.maximum(slope, 0.0) + gap / edges,
            np.maximum(-slope, 0.0) + gap / (upper - edges),
            np.maximum(keeping, (program.caution + gap) / queues),
            multipliers,
        )
        self.goal = np.zeros(self.primal.shape)
        self._parts(self.goal)[2][:] = program.caution

    def _blind(self, upper: Array) -> Solution:
        """A start with no guess: as if little were served, and half of it waited to the end."""
        program = self.program
        queues = np.full(program.inflow.shape, 1 + np.abs(program.inflow).sum())
        return Solution(
            np.minimum(upper / 2, 1.0), queues, 1 + program.holding[::-1].cumsum(0)[::-1] / 2
        )

    @staticmethod
    def _joined(*parts: Array) -> Array:
        return np.concatenate(parts, axis=None)

    def _parts(self, flat: Array) -> list[Array]:
        (a, b, c), shape = self.ends, (self.steps, -1)
        return [part.reshape(shape) for part in (flat[:a], flat[a:b], flat[b:c], flat[c:])]

    def _moved(self, edges: Array, queues: Array) -> Array:
        return self.program.network.constraint(edges, self.no_arrivals) + _carried(queues)

    def _excess(self, edges: Array, queues: Array) -> Array:
        """By how much each queue's update is broken."""
        return self._moved(edges, queues) + self.program.inflow

    def _slopes(self, edges: Array, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient in x and in q, without the bounds."""
        program = self.program
        pull = program.network.constraint_gradient(multipliers)
        slope = 2 * program.quadratic * edges + program.linear + pull
        return slope, program.holding + _rise(multipliers)

    def follow(self, iterations: int) -> Solution | None:
        """Mehrotra's predictor and corrector, until the optimality conditions hold."""
        primal, dual, goal = self.primal, self.dual, self.goal
        (edges, _, queues, slack), multipliers = self._parts(primal), self._parts(dual)[3]
        # The conditions other than the products are linear, so a step shrinks them all alike.
        unmet, goal_size = max(1.0, self._gap(primal, dual)), goal.mean()
        for _ in range(iterations):
            gap = self._gap(primal, dual)
            scale = max(1.0, multipliers.sum() / multipliers.size) + goal_size
            if gap <= GAP_TOLERANCE * scale and unmet <= 1e-3 * scale:
                worst = np.abs(self._excess(edges, queues) + slack).max()
                if worst <= RESIDUAL_TOLERANCE * (1 + queues.max()):
                    return Solution(np.minimum(edges, self.program.upper), queues, multipliers)
            if not (np.isfinite(gap) and self._factorise()):
                break
            move, turn = self._direction(goal)
            length = self._reach(move, turn)
            hoped = self._gap(primal + length * move, dual + length * turn)
            centering = gap * min(1.0, hoped / gap) ** 3
            move, turn = self._direction(goal + centering - length * move * turn)
            length = self._reach(move, turn, 0.995)
            primal += length * move
            dual += length * turn
            unmet *= 1 - length
        return None

    def _gap(self, primal: Array, dual: Array) -> float:
        return float(np.abs(primal * dual - self.goal).sum()) / len(primal)

    def _reach(self, move: Array, turn: Array, share: float = 1.0) -> float:
        """The longest step up to 1 that goes at most `share` of the way to any bound."""
        steepest = -min((move / self.primal).min(), (turn / self.dual).min())
        return float(share / max(steepest, share))

    def _factorise(self) -> bool:
        # SciPy takes a while to import, so it waits for the first plan.
        from scipy.linalg.lapack import dpbtrf

        program, nodes = self.program, self.nodes
        self.ratio = self.dual / self.primal
        low, high, queue, slack = self._parts(self.ratio)
        self.edge_give, self.queue_give = 1 / (2 * program.quadratic + low + high), 1 / queue
        links, serving = program.network.split(self.edge_give)
        band = np.zeros((self.steps, self.size, self.size + 1))
        diagonal = self.queue_give + 1 / slack
        diagonal[1:] += self.queue_give[:-1]
        diagonal[:, :nodes] += links.sum(2)
        diagonal[:, nodes:] += links.sum(1) + serving
        band[..., 0] = diagonal * (1 + 1e-13)
        band[:, self.rows, self.offsets] = -links
        band[:-1, :, -1] = -self.queue_give[:-1]
        self.factor, failed = dpbtrf(band.reshape(-1, self.size + 1).T, lower=1, overwrite_ab=1)

        edges, _, queues, _ = self._parts(self.primal)
        self.slope, self.keeping = self._slopes(edges, self._parts(self.dual)[3])
        self.excess = self._excess(edges, queues)
        return not failed

    def _direction(self, products: Array) -> tuple[Array, Array]:
        """Newton's step in `primal` and in `dual`, towards these products of the two."""
        from scipy.linalg.lapack import dpbtrs

        push = products / self.primal
        low, high, queue, slack = self._parts(push)
        edges = (low - high - self.slope) * self.edge_give
        queues = (queue - self.keeping) * self.queue_give
        slack_ratio = self._parts(self.ratio)[3]
        right = self.excess + self._moved(edges, queues) + slack / slack_ratio
        change = dpbtrs(self.factor, right.ravel(), lower=1)[0].reshape(right.shape)
        edges -= self.program.network.constraint_gradient(change) * self.edge_give
        queues -= _rise(change) * self.queue_give
        spare = (slack - self._parts(self.dual)[3] - change) / slack_ratio
        move = self._joined(edges, -edges, queues, spare)
        return move, push - self.dual - self.ratio * move
