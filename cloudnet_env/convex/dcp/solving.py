"""Solve with Clarabel, to tight tolerances, and without the bounds that are never reached."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp

from cloudnet_env.errors import SolverError

# A tolerance, and the longest share of the way to the cone's boundary. Short steps take longer,
# but get through on exponential cones where long ones stall.
ATTEMPTS = ((1e-10, 0.9), (1e-10, 0.6), (1e-8, 0.7), (1e-8, 0.3))


class Membership(NamedTuple):
    """x in X, as constraints. The `far` ones are so slack at 0 that they may mean "unlimited"."""

    near: list[Any]
    far: list[Any]


class Minimiser:
    """One CVXPY problem, compiled once and then solved for new values of its parameters.

    A far bound ruins an interior-point solver's accuracy, so it is added only if it is broken.

    Args:
        objective: what to minimise.
        constraints: those beside X.
        inside: X, for each variable.
        reused: whether compiling for any values of the parameters pays.
    """

    def __init__(
        self, objective: Any, constraints: list[Any], inside: Sequence[Membership], reused: bool
    ) -> None:
        near = constraints + [each for part in inside for each in part.near]
        self._far = [each for part in inside for each in part.far]
        self._relaxed = cp.Problem(cp.Minimize(objective), near)
        self._whole = cp.Problem(cp.Minimize(objective), near + self._far)
        self._ignore_dpp = not (reused and self._whole.is_dpp())

    def solve(self) -> float:
        """The least value, which is ±inf where there is none. The variables hold its point."""
        if self._far and len(self._relaxed.variables()) == len(self._whole.variables()):
            status = self._status(self._relaxed)
            if status == cp.OPTIMAL and all(each.value(0.0) for each in self._far):
                return float(self._relaxed.value)
            if status == cp.INFEASIBLE:
                return float("inf")
        if self._far and self._whole.is_lp():
            # The simplex method does not mind how far a bound is.
            with suppress(cp.SolverError):
                self._whole.solve(cp.HIGHS, warm_start=False, ignore_dpp=self._ignore_dpp)
                if self._whole.status == cp.OPTIMAL:
                    return float(self._whole.value)
        if self._status(self._whole) is None:
            raise SolverError("Clarabel found no optimum. Choose units that give values near 1.")
        return float(self._whole.value)

    def _status(self, problem: Any) -> str | None:
        for tolerance, fraction in ATTEMPTS:
            settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
            try:
                with warnings.catch_warnings():
                    # CVXPY warns of an inaccurate answer, which is not used here.
                    warnings.simplefilter("ignore")
                    problem.solve(
                        cp.CLARABEL,
                        warm_start=False,
                        ignore_dpp=self._ignore_dpp,
                        max_step_fraction=fraction,
                        **settings,
                    )
            except cp.SolverError:
                continue
            if problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
                return problem.status
        return None
