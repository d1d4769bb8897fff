"""The learning curve, beside MOSP's score."""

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
        steps, scores: the steps done and the policy's unshaped score at each checkpoint.
        mosp_score: MOSP's score on the same episodes, which `scored_on` names.
    """

    folder: Path
    scenario: str
    algorithm: str
    steps: tuple[int, ...]
    scores: tuple[float, ...]
    mosp_score: float
    scored_on: str

    def __repr__(self) -> str:
        return (
            f"{self.algorithm.upper()} on {plain(self.scenario)} after {self.steps[-1]:,} steps: "
            f"score {number(self.scores[-1])}, against MOSP's {number(self.mosp_score)}, "
            f"on {self.scored_on}."
        )

    def plot(self) -> Figure:
        """The score over the steps."""
        figure = style.new_figure()
        axes = figure.subplots()
        looks = style.line_styles({"policy": False, "mosp": False})
        (learned,) = axes.plot(self.steps, self.scores, markersize=3, **looks["policy"])
        level = axes.axhline(self.mosp_score, color=looks["mosp"]["color"], linestyle="--")
        # An untrained policy can be so bad that the rest of the curve would look flat.
        low, high = min(*self.scores, self.mosp_score), max(self.mosp_score, min(self.scores))
        top = max(high + (high - low) + 0.25 * abs(high), float(np.median(self.scores)))
        if max(self.scores) > top > low:
            axes.set_ylim(low - 0.05 * (top - low), top)
        title = f"{style.literal(self.scenario)}, on {self.scored_on}"
        style.tidy(axes, "training steps", "score (lower is better)", title)
        axes.xaxis.set_major_formatter(FuncFormatter(style.short_number))
        start = f"{self.algorithm.upper()}, from {style.short_number(self.scores[0])}"
        style.legend(figure, [learned, level], [start, "MOSP"])
        return figure


def write_curve(training: Training, folder: Path) -> None:
    """Write the curve as a table and as a picture."""
    points = zip(training.steps, training.scores, strict=True)
    rows = ((steps, score, training.mosp_score) for steps, score in points)
    write_csv(folder / "learning_curve.csv", ("steps", "score", "mosp_score"), rows)
    style.save_figure(training.plot(), folder / "learning_curve.png")
