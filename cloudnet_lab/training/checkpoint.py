"""All that a training run needs to go on, in one file of arrays and JSON."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.policy import DAMAGE, cannot_open, check_format, read_arrays
from cloudnet_env.checks import checked_count, unknown
from cloudnet_env.errors import InputError
from cloudnet_lab.training.course import MAX_SEED

FORMAT = 1
FILE = "checkpoint.npz"
# By name, as their modules load torch.
ALGORITHMS = {
    "ppo": "cloudnet_lab.training.ppo:PPOLearner",
    "sac": "cloudnet_lab.training.sac:SACLearner",
}


@dataclass(frozen=True)
class Settings:
    """What a run was asked for. `source` is None for a scenario that exists only in memory."""

    source: str | None
    arguments: dict[str, Any]
    algorithm: str = "ppo"
    steps: int = 500_000
    seed: int = 0
    train_share: float = 2 / 3

    def __post_init__(self) -> None:
        algorithm = str(self.algorithm).lower()
        if algorithm not in ALGORITHMS:
            raise unknown("algorithm", self.algorithm, ALGORITHMS)
        vars(self).update(
            algorithm=algorithm,
            steps=checked_count("steps", self.steps, most=10**12),
            seed=checked_count("seed", self.seed, least=0, most=MAX_SEED),
        )


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A run so far.

    Attributes:
        setting: the facts of the scenario, which a resumed run must share.
        scaling: as `Scaling.to_json` gives it.
        steps, scores: the learning curve.
        arrays: the learner's weights, optimiser moments and replay buffer.
    """

    settings: Settings
    setting: dict[str, Any]
    scaling: dict[str, Any]
    steps: tuple[int, ...]
    scores: tuple[float, ...]
    arrays: dict[str, Any]

    def write(self, folder: Path) -> None:
        """Write the file into a folder that exists."""
        facts = {name: getattr(self, name) for name in ("setting", "scaling", "steps", "scores")}
        text = json.dumps({"format": FORMAT, "settings": asdict(self.settings), **facts})
        np.savez(folder / FILE, json=np.frombuffer(text.encode(), np.uint8), **self.arrays)

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        """The checkpoint that `write` left in a folder."""
        if not (folder / FILE).is_file():
            raise InputError(
                f"There is no {FILE} in {folder} to resume from. Give the folder of an earlier "
                "run, or leave out --resume (resume=True in Python) to start one."
            )
        try:
            arrays = read_arrays(folder / FILE)
            facts = json.loads(arrays.pop("json").tobytes())
            check_format(facts["format"], FORMAT)
            steps, scores = zip(*zip(facts["steps"], facts["scores"], strict=True), strict=True)
            settings = Settings(**facts["settings"])
            return cls(settings, facts["setting"], facts["scaling"], steps, scores, arrays)
        except DAMAGE as error:
            raise cannot_open("checkpoint", folder, error) from error
