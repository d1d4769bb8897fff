"""The paper's experiments over many networks, and a verdict on each of its claims."""

from cloudnet_lab.reproduction.experiments import reproduce
from cloudnet_lab.reproduction.outcome import Reproduction

__all__ = ["Reproduction", "reproduce"]
