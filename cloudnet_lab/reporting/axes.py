"""The scales of a plot: its time axis, and a range that no outlier can flatten."""

import textwrap
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from cloudnet_env.checks import Array
from cloudnet_lab.reporting.style import literal
from cloudnet_lab.reporting.text import zone_name
from cloudnet_lab.running.record import Record

# The agents that matter most keep at least one part in this many of an axis.
MOST_STRETCH = 5
MOST_NAMED = 8
# The id, in an SVG, of the note on what runs off the axes.
OFF_SCALE = "off-scale"
# The least and the greatest value.
Extent = tuple[float, float]


def readable_range(extents: Sequence[Extent], least_span: float = 0.0) -> Extent:
    """Choose the range of an axis.

    Args:
        extents: those of each agent, from the one that matters most.
        least_span: a difference so small that it need not be easy to see.

    Returns:
        A range that holds the first half of the agents, and each other one that does not stretch
        it by more than `MOST_STRETCH`.
    """
    lows, highs = np.array(extents).T
    spans = np.maximum(np.maximum.accumulate(highs) - np.minimum.accumulate(lows), least_span)
    # Agents that lie on one flat line give no scale, so the next one is taken in too.
    core = max(2, -(-len(extents) // 2), int((spans > 1e-9 * spans[-1]).argmax()) + 1)
    low, high = lows[:core].min(), highs[:core].max()
    most = MOST_STRETCH * spans[:core][-1]
    for other_low, other_high in extents[core:]:
        if max(high, other_high) - min(low, other_low) <= most:
            low, high = min(low, other_low), max(high, other_high)
    return float(low), float(high)


def padded(extent: Extent, share: float = 0.06) -> Extent:
    """Leave room around a range.

    Args:
        extent: the range.
        share: of its width, to add at each end.

    Returns:
        The wider range, which is never empty.
    """
    low, high = extent
    room = max(share * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high) or 1.0
    return low - room, high + room


def note_off_scale(axes: Axes, extents: Mapping[str, Extent]) -> list[str]:
    """Name, under a plot, the agents that run off its y axis.

    Args:
        axes: with their range and their x label set.
        extents: those of each agent, by the name to show.

    Returns:
        Those names.
    """
    low, high = map(float, axes.get_ylim())
    arrows = {name: "↑" * (b > high) + "↓" * (a < low) for name, (a, b) in extents.items()}
    off = [name for name, arrow in arrows.items() if arrow]
    if off:
        # A name is not broken over lines.
        names = [f"{literal(name)} {arrows[name]}".replace(" ", "\0") for name in off[:MOST_NAMED]]
        more = f" and {len(off) - MOST_NAMED} more" * (len(off) > MOST_NAMED)
        text = textwrap.fill(f"Off the scale: {', '.join(names)}{more}", 66, break_on_hyphens=False)
        axes.annotate(
            text.replace("\0", " "),
            (0, 0),
            (0, -3),
            xycoords=("axes fraction", axes.xaxis.label),
            textcoords="offset points",
            va="top",
            fontsize=8.5,
            color="#4A4A4A",
            gid=OFF_SCALE,
        )
    return off


def from_zero(axes: Axes, axis: str, peaks: Array, decades: int = 3) -> None:
    """Start an axis at 0, and make it logarithmic above a threshold if agents are far apart.

    Args:
        axes: with their lines drawn.
        axis: `x` or `y`.
        peaks: each agent's greatest value.
        decades: the most that the logarithmic part spans.
    """
    real = peaks[peaks > 10.0 ** -(decades + 3) * peaks.max()]
    if len(real) and real.max() > 30 * real.min():
        threshold = 10 ** np.round(np.log10(max(real.min(), real.max() / 10**decades)))
        ticks = [0, *threshold * 10.0 ** np.arange(decades + 2)]
        getattr(axes, f"set_{axis}scale")("symlog", linthresh=threshold, linscale=0.9)
        getattr(axes, f"set_{axis}lim")(-0.1 * threshold, 1.5 * real.max())
        getattr(axes, f"{axis}axis").set_major_locator(FixedLocator(ticks))
    elif len(real):
        getattr(axes, f"set_{axis}lim")(-0.03 * real.max(), None)
    else:
        getattr(axes, f"set_{axis}lim")(-0.03, 1)


def slot_positions(result: Record) -> Array:
    """Place the slots on a time axis.

    Args:
        result: a comparison.

    Returns:
        (T,) Matplotlib's dates where the slots have times, and otherwise their numbers from 1.
    """
    if result.times is None:
        return np.arange(1.0, result.setting["horizon"] + 1)
    return dates.date2num(result.times)


def time_axis(axes: Axes, result: Record) -> None:
    """Label the x axis with slots, or with local dates.

    Args:
        axes: drawn over `slot_positions`.
        result: a comparison.
    """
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
