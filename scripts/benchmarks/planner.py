"""The cost of a slot to the planner and to mosp-auto."""

import time
from typing import Any

from agents import make_agent
from benchmarks.measuring import Row
from cloudnet_env import CloudNetEnv


def diurnal(size: int = 10) -> CloudNetEnv:
    return CloudNetEnv(
        "diurnal", track_regret=False, horizon=10_000, mapping_nodes=size, data_centers=size
    )


class Player:
    """An agent in an environment, with the process time of its own `act` and `observe`."""

    def __init__(self, name: str, env: CloudNetEnv | None = None) -> None:
        self.env = env or diurnal()
        self.agent = make_agent(name, self.env)
        self.obs, _ = self.env.reset(seed=0)

    def play(self, slots: int) -> float:
        """The seconds that the agent spends on the next slots."""
        spent = 0.0
        for _ in range(slots):
            start = time.process_time()
            action = self.agent.act(self.obs)
            spent += time.process_time() - start
            self.obs, _, _, _, info = self.env.step(action)
            start = time.process_time()
            self.agent.observe(self.obs, info)
            spent += time.process_time() - start
        return spent


def in_turns(first: Any, second: Any, slots: int) -> tuple[float, float]:
    """The seconds a slot of two players. They take turns, so that both meet the same load."""
    turns = [(first.play(10), second.play(10)) for _ in range(slots // 10)]
    return sum(turn[0] for turn in turns) / slots, sum(turn[1] for turn in turns) / slots


def run() -> list[Row]:
    # The planner's memory is full after 1,024 slots, so later ones show its lasting cost.
    old = Player("planner")
    old.play(1500)
    early, late = in_turns(Player("planner"), old, 500)
    auto, plain = in_turns(Player("mosp-auto"), Player("mosp"), 10_000)
    return [
        ("planner, ms a slot at 10×10", 1e3 * early, "<=", 15),
        ("planner, time of slots 1,501 to 2,000 over that of 1 to 500", late / early, "<=", 1.2),
        (
            "planner, ms a slot at 100×100",
            1e3 * Player("planner", diurnal(100)).play(30) / 30,
            "<=",
            500,
        ),
        ("mosp-auto, time of a slot over that of mosp", auto / plain, "<=", 1.3),
    ]
