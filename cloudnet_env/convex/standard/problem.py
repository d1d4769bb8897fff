"""What the standard problems share."""

from dataclasses import dataclass
from typing import Any, ClassVar

from cloudnet_env.convex.problem import ConvexProblem


@dataclass(frozen=True, eq=False)
class StandardProblem(ConvexProblem):
    """A convex problem on a box that is judged by cost against hard violation, not by queues."""

    batched: ClassVar[bool] = True

    @property
    def model(self) -> str:
        return "standard"

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"model": self.model}
