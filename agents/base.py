"""The interface that every agent has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from cloudnet_env.checks import Array
from cloudnet_env.cloud import CloudProblem
from cloudnet_env.dynamics import Info, Observation
from cloudnet_env.episode import Episode
from cloudnet_env.errors import InputError
from cloudnet_env.problem import Problem

# Gives the episode that is being played, future included.
Foresight = Callable[[], Episode]


class Agent(ABC):
    """A causal agent: it is built from the problem's fixed facts, and learns the rest as it plays.

    A subclass keeps each argument of its constructor in an attribute of the same name, which is
    where results find the values that were used.
    """

    clairvoyant: ClassVar[bool] = False
    # The numeric attributes in which the runs of one batch may differ; each then has shape (N, 1).
    # None means that the class plays one episode at a time. A subclass does not inherit this.
    batch_over: ClassVar[tuple[str, ...] | None] = None

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"{type(self).__name__} is built from a problem, not a {type(problem).__name__}. "
                "Pass env.unwrapped.problem, or use make_agent(name, env)."
            )
        self.problem = problem

    def reset(self) -> None:  # noqa: B027
        """Forget everything, ready for slot 1."""

    @abstractmethod
    def act(self, obs: Observation) -> Array:
        """The action for the next slot."""

    def observe(self, obs: Observation, info: Info) -> None:  # noqa: B027
        """Learn from the slot just played."""

    def figures(self) -> dict[str, float]:
        """Counts of the agent's own from this episode, which results list beside the measures."""
        return {}


class ClairvoyantAgent(Agent):
    """An agent that is shown the future. It is a yardstick, not a policy that could be run."""

    clairvoyant = True

    def __init__(self, problem: Problem, foresight: Foresight) -> None:
        super().__init__(problem)
        self.foresight = foresight


def next_slot(obs: Observation) -> int:
    """The index, from 0, of the slot about to be played."""
    return int(obs["slot"].flat[0])


def cloud_problem(agent: Agent) -> CloudProblem:
    """The problem of an agent that works on cloud networks only."""
    if not isinstance(agent.problem, CloudProblem):
        raise InputError(f"{type(agent).__name__} works on cloud networks only.")
    return agent.problem
