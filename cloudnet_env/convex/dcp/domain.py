"""X, from CVXPY constraints to a set that can project, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.dcp.model import Model, Uncached, flat, place, slopes
from cloudnet_env.convex.dcp.solving import Membership, Minimiser
from cloudnet_env.convex.sets import Ball, Box, Domain, Simplex
from cloudnet_env.errors import InputError

# An inequality with more slack than this at x = 0 is far.
FAR_SLACK = 1e4
# A point that breaks no constraint by more than this is in the set.
FEASIBILITY_TOLERANCE = 1e-9
SAMPLED_RADII = 1e3


def constraints_of(domain: Domain, variable: Any) -> list[Any]:
    """One of CloudNet's sets, as constraints on a variable."""
    x = flat(variable)
    if len(domain.low) != x.size:
        raise InputError(f"domain has {len(domain.low)} entries, and the variable has {x.size}.")
    if (variable.is_nonneg() and domain.low.min() < 0) or (
        variable.is_nonpos() and domain.high.max() > 0
    ):
        raise InputError("domain goes past the sign that the variable was declared with.")
    if isinstance(domain, Box):
        return [x >= domain.low, x <= domain.high]
    if isinstance(domain, Ball):
        return [cp.norm(x - domain.center) <= domain.radius]
    if isinstance(domain, Simplex):
        return [x >= 0, cp.sum(x) == domain.total]
    raise InputError("CVXPY cannot see into a Projection. Give domain as CVXPY constraints.")


def membership(constraints: Sequence[Any], variable: Any) -> Membership:
    """The constraints, with the far rows of each inequality set apart. It moves the variable."""
    place(variable, np.zeros(variable.size))
    inside = Membership([], [])
    for constraint in constraints:
        far = np.zeros(1, bool)
        if isinstance(constraint, cp.constraints.Inequality):
            with np.errstate(all="ignore"):
                far = np.ravel(constraint.expr.value) < -FAR_SLACK
        if far.all() or not far.any():
            (inside.far if far.all() else inside.near).append(constraint)
        else:
            inside.far.append(flat(constraint.expr)[far] <= 0)
            inside.near.append(flat(constraint.expr)[~far] <= 0)
    return inside


def set_of(model: Model) -> Domain:
    """A model's X: a `Box` if its constraints are only bounds, and otherwise a `SolvedSet`."""
    own = model.copy()
    size, only_bounds = own.variable.size, True
    ends = np.full((2, size), np.inf) * [[-1], [1]]
    place(own.variable, np.zeros(size))
    for constraint in (*own.inside.near, *own.inside.far):
        if not (isinstance(constraint, cp.constraints.Inequality) and constraint.expr.is_affine()):
            only_bounds = False
            continue
        rows = flat(constraint.expr)
        for row, level in zip(np.asarray(slopes(rows, own.variable)), rows.value, strict=True):
            if np.count_nonzero(row) != 1:
                only_bounds = False
            elif row[i := int(abs(row).argmax())] > 0:
                ends[1, i] = min(ends[1, i], -level / row[i] + 0.0)
            else:
                ends[0, i] = max(ends[0, i], -level / row[i] + 0.0)

    direction = cp.Parameter(size)
    extreme = Minimiser(direction @ flat(own.variable), [], [own.inside], reused=True)
    for side, i in np.argwhere(np.isinf(ends)):
        sign = -1.0 if side else 1.0
        direction.value = sign * (np.arange(size) == i)
        if (least := extreme.solve()) == -np.inf:
            raise InputError(
                f"domain must be bounded, and x[{i}] has no {('lower', 'upper')[side]} bound."
            )
        if least == np.inf:
            raise InputError("No x meets all of domain.")
        ends[side, i] = sign * least - sign * FEASIBILITY_TOLERANCE * (1 + abs(least))
    box = Box(*ends)
    return box if only_bounds else SolvedSet(model, box.low, box.high)


@dataclass(frozen=True, eq=False)
class SolvedSet(Uncached, Domain):
    """Any set that CVXPY's constraints describe. Each projection is a call of the solver."""

    model: Model
    low: Array
    high: Array

    @cached_property
    def _nearest(self) -> tuple[Model, Any, Minimiser]:
        own, point = self.model.copy(), cp.Parameter(len(self.low))
        x = flat(own.variable)
        return own, point, Minimiser(cp.sum_squares(x) / 2 - point @ x, [], [own.inside], True)

    def sample(self, rng: np.random.Generator, count: int, spread: float = 1.0) -> Array:
        # The solver cannot project a point from as far out as an "unlimited" bound.
        return self.project(Box(*self.near_origin(SAMPLED_RADII)).sample(rng, count, spread))

    def project(self, points: Array) -> Array:
        own, target, minimiser = self._nearest
        found = np.array(points, dtype=float)
        for row in np.ndindex(found.shape[:-1]):
            place(own.variable, found[row])
            with np.errstate(all="ignore"):
                if all(c.value(FEASIBILITY_TOLERANCE) for part in own.inside for c in part):
                    continue
            target.value = found[row]
            if minimiser.solve() == np.inf:
                raise InputError("No x meets all of domain.")
            found[row] = own.action
        return np.clip(found, self.low, self.high)
