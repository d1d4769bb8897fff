"""CloudNet in the form that reinforcement learners need. Importing it does not load torch."""

from typing import TYPE_CHECKING

from gymnasium.vector import VectorEnv

from cloudnet_env.errors import MissingExtraError
from cloudnet_env.learning.env import CloudNetRLEnv
from cloudnet_env.learning.env import make_learning_vector_env as make_learning_vector_env
from cloudnet_env.learning.scaling import Scaling
from cloudnet_env.learning.wrappers import ScaleAction, ScaleObservation, ShapeReward

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["ScaleAction", "ScaleObservation", "Scaling", "ShapeReward", "to_sb3"]

# The entry point. Gymnasium reads the render modes from a class, and cannot from a function.
make_learning_env = CloudNetRLEnv


def require_sb3() -> None:
    """Raise `MissingExtraError` unless stable-baselines3 can be imported."""
    try:
        import stable_baselines3  # noqa: F401
    except ImportError as error:
        raise MissingExtraError.of("stable-baselines3", "rl") from error


def to_sb3(env: VectorEnv) -> "VecEnv":
    """Adapt a native vector environment to stable-baselines3.

    Args:
        env: what `gym.make_vec` gives for either id.

    Returns:
        A `VecEnv` that behaves as `DummyVecEnv` over single environments does.
    """
    require_sb3()
    from cloudnet_env.learning.sb3 import NativeVecEnv

    return NativeVecEnv(env)
