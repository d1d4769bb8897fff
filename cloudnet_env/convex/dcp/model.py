"""A user's CVXPY expressions, as functions of a flat x and a flat θ."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.hstack import Hstack
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.convex.dcp.solving import Membership, Minimiser
from cloudnet_env.errors import InputError

# Where an atom's domain ends, the gradient is taken these shares of the way to an inner point.
NUDGES = (1e-14, 1e-12)


class Uncached:
    """Pickles a dataclass without what it has compiled, which belongs to one process."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Model:
    """The CVXPY objects of one slot: x, the parameters in θ, f, g (m,) and X."""

    variable: Any
    parameters: tuple[Any, ...]
    cost: Any
    constraint: Any
    inside: Membership

    def copy(self, variable: Any = None, theta: Array | None = None) -> "Model":
        """The same, with CVXPY objects of its own.

        Those of a pickle are never solved, as their ids could clash with another process's.

        Args:
            variable: to stand for x. The default is a new one.
            theta: the values to fix the parameters at. The default is new parameters.
        """
        if variable is None:
            variable = cp.Variable(self.variable.shape, **declared(self.variable))
        if theta is None:
            parameters = [cp.Parameter(p.shape, p.name(), **declared(p)) for p in self.parameters]
        else:
            parameters = [cp.Constant(part) for part in self._parts(theta)]
        new = {id(self.variable): variable}
        new |= {id(old): each for old, each in zip(self.parameters, parameters, strict=True)}
        inside = Membership(*([_rebuilt(rule, new) for rule in part] for part in self.inside))
        cost, constraint = self.cost.tree_copy(new), self.constraint.tree_copy(new)
        return Model(variable, tuple(parameters), cost, constraint, inside)

    def _parts(self, theta: Array) -> list[Array]:
        parts = np.split(theta, np.cumsum([p.size for p in self.parameters], dtype=int))[:-1]
        return [part.reshape(p.shape) for part, p in zip(parts, self.parameters, strict=True)]

    @property
    def action(self) -> Array:
        """The variable's value, row by row: (n,)."""
        return np.array(self.variable.value, dtype=float).ravel()

    def assign(self, theta: Array) -> "Model":
        """Give the parameters their parts of θ, and return this model."""
        for parameter, part in zip(self.parameters, self._parts(theta), strict=True):
            try:
                parameter.value = part
            except ValueError as error:
                raise InputError(f"theta does not suit {parameter.name()}: {error}") from None
        return self


def declared(leaf: Any) -> dict[str, Any]:
    """The attributes that a variable or a parameter was made with, such as `nonneg`."""
    return {k: v for k, v in leaf.attributes.items() if v is not None and v is not False}


def _rebuilt(rule: Any, new: dict[int, Any]) -> Any:
    # A constraint's own copy would keep its id.
    return type(rule)(*(argument.tree_copy(new) for argument in rule.args))


def flat(expression: Any) -> Any:
    """An expression's entries, row by row."""
    return cp.reshape(expression, (expression.size,), order="C")


def place(variable: Any, x: Array) -> None:
    """Give a variable the value x (n,), whatever its sign is said to be."""
    variable.save_value(np.array(x).reshape(variable.shape))


def slopes(expression: Any, variable: Any) -> Array | None:
    """The Jacobian (m, n) of an expression (m,) at the variable's value, or None at a boundary."""
    try:
        found = expression.grad.get(variable, np.zeros((variable.size, expression.size)))
    except NotImplementedError:
        if isinstance(expression, Hstack):
            parts = [slopes(part, variable) for part in expression.args]
            return None if any(part is None for part in parts) else np.vstack(parts)  # type: ignore[arg-type]
        return np.array([_by_duality(entry, variable) for entry in flat(expression)])
    if found is None:
        return None
    columns = np.reshape(found.toarray() if sparse.issparse(found) else found, (variable.size, -1))
    # CVXPY counts a matrix's entries column by column.
    return columns[np.arange(variable.size).reshape(variable.shape, order="F").ravel()].T


def _by_duality(entry: Any, variable: Any) -> Array:
    """A subgradient on X where CVXPY has none, as for the ∞-norm: the price of holding x still."""
    x = variable.value
    held = flat(variable) == np.ravel(x)
    Minimiser(entry, [held], [], reused=False).solve()
    place(variable, x)
    return -np.ravel(held.dual_value)


@dataclass(frozen=True, eq=False)
class Expressions(Uncached):
    """The four functions of `convex_scenario`, from a model and a point (n,) inside X."""

    model: Model
    inner: Array

    @cached_property
    def _own(self) -> Model:
        return self.model.copy()

    def _at(self, x: Array, theta: Array) -> Model:
        place(self._own.variable, x)
        return self._own.assign(theta)

    def cost(self, x: Array, theta: Array) -> Array:
        """f."""
        with np.errstate(all="ignore"):
            return self._at(x, theta).cost.value

    def constraint(self, x: Array, theta: Array) -> Array:
        """g: (m,)."""
        with np.errstate(all="ignore"):
            return self._at(x, theta).constraint.value

    def gradient(self, x: Array, theta: Array) -> Array:
        """∇f: (n,)."""
        return self._slopes(self._at(x, theta).cost, x)[0]

    def jacobian(self, x: Array, theta: Array) -> Array:
        """g's Jacobian: (m, n)."""
        return self._slopes(self._at(x, theta).constraint, x)

    def _slopes(self, expression: Any, x: Array) -> Array:
        variable, nearby = self._own.variable, []
        with np.errstate(all="ignore"):
            if (found := slopes(expression, variable)) is not None:
                return found
            for nudge in NUDGES:
                place(variable, x + nudge * (self.inner - x))
                nearby.append(slopes(expression, variable))
        first, second = nearby
        if first is None or second is None or not np.allclose(first, second, 1e-4, 1e-4):
            return np.full((expression.size, len(x)), np.inf)
        return first
