"""The learning curve, beside the score of the model's baseline."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from cloudnet_env.names import plain
from cloudnet_lab.reporting import style
from cloudnet_lab.reporting.text import number, write_csv


@dataclass(frozen=True, repr=False)
class Training:
    """The outcome of `train`.

    Attributes:
        folder: where the policy is, as `rl:path=` takes it.
        scenario, algorithm: the names of what was trained on, and with.
        steps, scores: the steps done and the policy's unshaped score at each checkpoint.
        mosp_score: MOSP's score on the same episodes, which `scored_on` names.
        home_score: in the dispatch model, the score of `home` on them, which is the baseline there.
    """

    folder: Path
    scenario: str
    algorithm: str
    steps: tuple[int, ...]
    scores: tuple[float, ...]
    mosp_score: float
    scored_on: str
    home_score: float | None = None

    @property
    def _baseline(self) -> tuple[str, float]:
        return ("MOSP", self.mosp_score) if self.home_score is None else ("home", self.home_score)

    def __repr__(self) -> str:
        name, score = self._baseline
        return (
            f"{self.algorithm.upper()} on {plain(self.scenario)} after {self.steps[-1]:,} steps: "
            f"score {number(self.scores[-1])}, against {name}'s {number(score)}, "
            f"on {self.scored_on}."
        )

    def plot(self) -> Figure:
        """Returns a figure of the score over the steps, with the baseline's as a level."""
        name, baseline = self._baseline
        figure = style.new_figure()
        axes = figure.subplots()
        looks = style.line_styles({"policy": False, name: False})
        (learned,) = axes.plot(self.steps, self.scores, markersize=3, **looks["policy"])
        level = axes.axhline(baseline, color=looks[name]["color"], linestyle="--")
        # An untrained policy can be so bad that the rest of the curve would look flat.
        low, high = min(*self.scores, baseline), max(baseline, min(self.scores))
        top = max(high + (high - low) + 0.25 * abs(high), float(np.median(self.scores)))
        if max(self.scores) > top > low:
            axes.set_ylim(low - 0.05 * (top - low), top)
        title = f"{style.literal(self.scenario)}, on {self.scored_on}"
        style.tidy(axes, "training steps", "score (lower is better)", title)
        axes.xaxis.set_major_formatter(FuncFormatter(style.short_number))
        start = f"{self.algorithm.upper()}, from {style.short_number(self.scores[0])}"
        style.legend(figure, [learned, level], [start, name])
        return figure


def write_curve(training: Training, folder: Path) -> None:
    """Write the curve as a table and as a picture."""
    points = zip(training.steps, training.scores, strict=True)
    levels = {"mosp_score": training.mosp_score}
    if training.home_score is not None:
        levels["home_score"] = training.home_score
    rows = ((*point, *levels.values()) for point in points)
    write_csv(folder / "learning_curve.csv", ("steps", "score", *levels), rows)
    style.save_figure(training.plot(), folder / "learning_curve.png")
