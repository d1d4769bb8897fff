"""Train an RL comparator."""

from cloudnet_lab.training.curve import Training
from cloudnet_lab.training.loop import train

__all__ = ["Training", "train"]
