"""The figures of a comparison."""

from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from rich.cells import cell_len

from cloudnet_env.checks import Array, unknown
from cloudnet_lab.reporting.ranking import BEST_SCORES, marked
from cloudnet_lab.reporting.style import (
    HEAT,
    legend,
    line_styles,
    literal,
    new_figure,
    short_number,
    tidy,
)
from cloudnet_lab.reporting.text import zone_name
from cloudnet_lab.running.conventions import convention
from cloudnet_lab.running.record import Record
from cloudnet_lab.running.statistics import margin

TITLES = {
    "cost": "Time-average cost",
    "regret": "Dynamic regret",
    "fit": "Dynamic fit",
    "backlog": "Time-average backlog",
    "late": "Time-average late work",
    "violation": "Hard violation",
}
# Those of the paper's model.
CURVES = convention("cloud").curves
MOST_POINTS = 600
MOST_NAMED_ROWS = 24
DECADES = 10.0 ** np.arange(5)


def curve_figure(result: Record, curve: str, labels: Sequence[str] | None = None) -> Figure:
    """One of `CURVES` over the slots: the mean over seeds, in its 95% band."""
    figure = new_figure()
    labels = list(labels or result.ranking)
    handles = _draw_curve(figure.subplots(), result, curve, labels)
    legend(figure, handles, [marked(result, label) for label in labels])
    return figure


def overview(result: Record) -> Figure:
    """All four curves."""
    figure = new_figure(10.0, 6.4)
    for axes, curve in zip(figure.subplots(2, 2).flat, result.convention.curves, strict=True):
        handles = _draw_curve(axes, result, curve, result.ranking)
    legend(figure, handles, [marked(result, label) for label in result.ranking])
    return figure


def _styles(result: Record) -> dict[str, dict[str, Any]]:
    return line_styles({label: agent.clairvoyant for label, agent in result.agents.items()})


def _draw_curve(axes: Axes, result: Record, curve: str, labels: Sequence[str]) -> list[Artist]:
    if curve not in TITLES:
        raise unknown("curve", curve, TITLES)
    horizon, styles = result.setting["horizon"], _styles(result)
    picked = np.unique(np.linspace(0, horizon - 1, min(horizon, MOST_POINTS)).round().astype(int))
    x = slot_positions(result)[picked]
    handles: list[Artist] = []
    means = []
    for place, label in enumerate(labels):
        values = result[label].curves[curve]
        if curve in ("cost", "backlog", "late"):
            values = values.cumsum(1) / np.arange(1, horizon + 1)
        values = values[:, picked]
        mean, half, style = values.mean(0), margin(values), styles[label]
        spacing = max(1, len(x) // 5)
        marks: dict[str, Any] = {
            "markevery": ((place + 1) * spacing // (len(labels) + 1), spacing),
            "markersize": 4,
        }
        # Yardsticks stand back, behind the agents that could be run.
        marks |= {"lw": 0.8, "zorder": 1.8} if result[label].clairvoyant else {"lw": 1.2}
        handles += axes.plot(x, mean, **marks, **style)
        if half is not None:
            axes.fill_between(x, mean - half, mean + half, color=style["color"], alpha=0.16, lw=0)
        means.append(mean)
    if curve == "cost":
        # The first slots start from nothing, and would squeeze the rest into a line.
        settled = np.array(means)[:, len(x) // 10 :]
        if spread := np.ptp(settled):
            axes.set_ylim(settled.min() - 0.12 * spread, settled.max() + 0.08 * spread)
    elif curve in ("backlog", "late", "violation"):
        from_zero(axes, "y", np.array(means).max(1))
    tidy(axes, title=f"{TITLES[curve]}, {literal(result.scenario)}")
    time_axis(axes, result)
    return handles


def from_zero(axes: Axes, axis: str, peaks: Array) -> None:
    """Start an axis at 0, and make it logarithmic above a threshold if agents are far apart."""
    real = peaks[peaks > 1e-6 * peaks.max()]
    if len(real) and real.max() > 30 * real.min():
        threshold = 10 ** np.ceil(np.log10(max(real.min(), real.max() / 1000)))
        getattr(axes, f"set_{axis}scale")("symlog", linthresh=threshold, linscale=0.9)
        getattr(axes, f"set_{axis}lim")(-0.1 * threshold, 1.5 * real.max())
        getattr(axes, f"{axis}axis").set_major_locator(FixedLocator([0, *threshold * DECADES]))
    elif len(real):
        getattr(axes, f"set_{axis}lim")(-0.03 * real.max(), None)


def slot_positions(result: Record) -> Array:
    if result.times is None:
        return np.arange(1.0, result.setting["horizon"] + 1)
    return dates.date2num(result.times)


def time_axis(axes: Axes, result: Record) -> None:
    if result.times is None:
        axes.set_xlabel("slot", fontsize=9)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        return
    zone = ZoneInfo(result.timezone)
    locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    axes.xaxis.get_offset_text().set_fontsize(8.5)
    axes.set_xlabel(f"time ({literal(zone_name(result.timezone))})", fontsize=9)


def score_figure(result: Record) -> Figure:
    """Each agent's score with its interval, beside the causal floor or hindsight."""
    labels, styles = result.ranking, _styles(result)
    figure = new_figure(height=1.0 + 0.24 * len(labels))
    axes = figure.subplots()
    for place, label in enumerate(labels):
        _point(axes, result[label].estimate(), (place, None), result, label, styles)
    tidy(axes, "score (lower is better)", title="Score")
    axes.set_yticks(range(len(labels)), [literal(marked(result, label)) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    if result.limit:
        line = axes.axvline(
            result.yardsticks[result.limit]["score"].mean(), color="#222222", lw=0.9
        )
        legend(figure, [line], [BEST_SCORES[result.limit]])
    return figure


def tradeoff_figure(result: Record) -> Figure:
    """Mean cost against mean backlog. The lower left corner is best."""
    figure, styles = new_figure(), _styles(result)
    axes = figure.subplots()
    handles = []
    for label in result.ranking:
        agent = result[label]
        backlog, cost = agent.estimate("mean_backlog"), agent.estimate("mean_cost")
        handles.append(_point(axes, backlog, cost, result, label, styles))
    backlogs = [agent.measures["mean_backlog"].mean() for agent in result.agents.values()]
    from_zero(axes, "x", np.array(backlogs))
    tidy(axes, "mean backlog", "mean cost", "Cost against backlog")
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    legend(figure, handles, [marked(result, label) for label in result.ranking])
    return figure


def _point(axes: Axes, x: Any, y: Any, result: Record, label: str, styles: Any) -> Artist:
    """A mean with its intervals. A clairvoyant agent's marker is hollow."""
    colour, hollow = styles[label]["color"], result[label].clairvoyant
    marker = styles[label]["marker"] or "osD^v"[list(result.agents).index(label) % 5]
    axes.errorbar(x[0], y[0], xerr=x[1], yerr=y[1], color=colour, linewidth=1)
    face = "white" if hollow else colour
    return axes.plot(x[0], y[0], marker, color=colour, markerfacecolor=face, markersize=6)[0]


def heat_figure(result: Record, values: Array, title: str, span: tuple[float, float]) -> Figure:
    """A (T, K) series by center and time. Long series are shown as means over runs of slots."""
    horizon, centers = values.shape
    starts = np.unique(np.linspace(0, horizon, MOST_POINTS, endpoint=False).astype(int))
    binned = np.add.reduceat(values, starts) / np.diff(starts, append=horizon)[:, None]
    x = slot_positions(result)
    width = x[1] - x[0] if horizon > 1 else 1.0
    named = range(0, centers, -(-centers // MOST_NAMED_ROWS))
    names = [literal(result.centers[k], 20) for k in named]
    # A report has one of these an agent, and a fixed layout draws three times as fast.
    height = 1.15 + 0.17 * len(named)
    left, bottom, tall = 0.04 + 0.017 * max(map(cell_len, names)), 0.5 / height, 1 - 0.8 / height
    figure = new_figure(height=height)
    figure.set_layout_engine("none")
    axes = figure.add_axes((left, bottom, 0.85 - left, tall))
    image = axes.imshow(
        binned.T,
        cmap=HEAT,
        aspect="auto",
        interpolation="nearest",
        extent=(x[0], x[-1] + width, centers - 0.5, -0.5),
        vmin=span[0],
        vmax=span[1],
    )
    tidy(axes, title=title)
    axes.grid(visible=False)
    axes.set_yticks(named, names)
    time_axis(axes, result)
    side = figure.add_axes((0.87, bottom, 0.02, tall))
    bar = figure.colorbar(image, side, format=FuncFormatter(short_number))
    bar.ax.tick_params(labelsize=8.5)
    return figure
