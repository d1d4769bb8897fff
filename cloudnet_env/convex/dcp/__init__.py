"""A problem written in CVXPY, which gives its gradients and solves its optima and its steps."""

import importlib.util

from cloudnet_env.errors import MissingExtraError

if importlib.util.find_spec("cvxpy") is None:
    raise MissingExtraError.of("CVXPY", "cvxpy")
