"""The errors that CloudNet raises on purpose."""

from gymnasium.error import ResetNeeded


class CloudNetError(Exception):
    """Base of CloudNet's errors. The message names the cause and, where it can, the remedy."""


class InputError(CloudNetError, ValueError):
    """An argument, an action or a file cannot be used as it is."""


class EpisodeError(CloudNetError, ResetNeeded):
    """The call needs an episode in progress, and there is none."""


class SolverError(CloudNetError, RuntimeError):
    """No solver reached an optimum that could be trusted."""


class MissingExtraError(CloudNetError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def of(cls, package: str, extra: str) -> "MissingExtraError":
        """Returns the error for `package`, which the distribution's `extra` installs."""
        return cls(
            f'{package} is not installed. In a clone of CloudNet, run: pip install ".[{extra}]" '
            f"(the extra is cloudnet-env[{extra}])"
        )
