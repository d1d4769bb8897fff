"""The sections of a savings report."""

from collections.abc import Sequence

import numpy as np

from cloudnet_env.errors import SolverError
from cloudnet_env.scenario_file.dispatch.quantities import length_text, power_text
from cloudnet_env.traces.durations import DAY, HOUR, MINUTE
from cloudnet_env.traces.reading import counted, quoted
from cloudnet_lab.reporting.page import Picture, Section
from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reporting.text import number, percent, share
from cloudnet_lab.savings import plots
from cloudnet_lab.savings.accounts import BEST, PLANNER, POLICIES, TODAY, Books
from cloudnet_lab.savings.alternatives import Alternatives, Point, solve_alternatives
from cloudnet_lab.savings.answer import (
    SAME,
    answer,
    date_of,
    emissions_change,
    reach_text,
    span_text,
    wait_text,
)
from cloudnet_lab.savings.table import NAMES, answer_table

MOST_PLOTTED_CENTERS = 6
LEFT_OUT = (
    "Idle power. A center is taken to draw only for the work that it runs. Machines that stay on "
    "when their work has left save less than is shown here.",
    "Demand charges, grid fees and taxes. The bill is energy at the given prices. Shifting bunches "
    "load, so a charge on the peak can take back part of the saving. On a fixed tariff, waiting "
    "saves nothing.",
    "The size of jobs. Work is taken to be divisible: it can be cut anywhere, paused and moved at "
    "no loss. Long jobs that cannot be stopped would save less.",
    "Your effect on the market and the grid. Prices and carbon intensities stay as they were.",
    "The future. These are savings on past data, and other months will differ.",
)


def savings_sections(books: Books, progress: bool) -> list[Section]:
    """Everything that the report shows. It solves the alternatives, with a bar if `progress`.

    Args:
        books: the study's results.
        progress: show a bar on standard error.

    Returns:
        The sections, in order.
    """
    try:
        found = solve_alternatives(books, progress)
        others = [_split(books, found), _deadlines(books, found), _latencies(books, found)]
    except SolverError as error:
        others = [Section("Other settings", [f"These could not be solved: {error}"])]
    sections = [
        Section("The answer", answer(books), [answer_table(books)]),
        Section("What was assumed", items=books.study.assumed) if books.study.assumed else None,
        _periods(books),
        *others,
        _typical_week(books),
        _emissions(books),
        Section("What is left out", items=LEFT_OUT),
        _inputs(books),
        Section("How the files were read", items=books.study.notes),
    ]
    return [section for section in sections if section]


def _periods(books: Books) -> Section | None:
    name, spans = books.periods
    if not spans:
        return None
    saved, scale = books.by_period(PLANNER), len(books.study.work) / spans[0].stop

    def text(value: float) -> str:
        if books.study.sized:
            return books.amount(value)
        of_what = f" of a mean {name}'s {books.subject}" * books.in_percent
        return books.relative_text(books.relative(value * scale)) + of_what

    paragraph = (
        f"In the median {name} the planner saves {text(float(np.median(saved)))}. In the best, "
        f"from {date_of(books, spans[int(saved.argmax())].start)}, it saves {text(saved.max())}. "
        f"It loses in {np.count_nonzero(saved < 0) or 'none'} of the {len(spans)} {name}s."
    )
    caption = f"Work that waits into the next {name} is charged to its own, at an estimated price."
    if spans[-1].stop % spans[0].stop:
        caption += f" The last bar covers the rest of the data too, and is scaled to one {name}."
    title = f"{name.capitalize()} by {name}"
    return Section(title, [paragraph], pictures=[Picture(plots.periods_figure(books), caption)])


def _other_aims(books: Books) -> str:
    """A sentence to add where the best plans do not seek the least bill alone."""
    aims = ["carbon"] * bool(books.study.unbilled_carbon_price)
    aims += ["waiting"] * bool(books.study.charges.get("holding_cost"))
    said = f" These plans also weigh {' and '.join(aims)}, so they may give up some of the saving."
    return said if aims else ""


def _split(books: Books, found: Alternatives) -> Section:
    study, title = books.study, "When or where?"
    waits = any(study.wait(kind) for kind in study.classes if kind.shares.any())
    moves = any(map(study.moves, study.classes))
    if not (waits and moves):
        text = {
            (True, False): "No work leaves home, so any saving comes from when it runs.",
            (False, True): "No work waits, so any saving comes from where it runs.",
            (False, False): "No work may wait or move.",
        }
        return Section(title, [text[waits, moves]])
    both = books.saving(BEST)
    rows = {"when: waiting alone": found.waiting, "where: moving alone": found.moving, "both": both}
    paragraph = "These are the most that perfect foresight could save, on all of the data."
    paragraph += _other_aims(books)
    if found.waiting > 0 and found.moving > 0 and both >= max(found.waiting, found.moving):
        paragraph += (
            f" Once work may move, waiting adds {books.saving_text(both - found.moving)}. Once it "
            f"may wait, moving adds {books.saving_text(both - found.waiting)}. The two need not "
            "add up, as they compete for the same work and the same capacity."
        )
    table = Table(["freedom", "saving"], [[k, books.saving_text(v)] for k, v in rows.items()])
    return Section(title, [paragraph], [table])


def _curve(
    books: Books, found: Alternatives, points: Sequence[Point], setting: str
) -> tuple[list[str], bool]:
    """What a curve is, and whether it is of all the slots."""
    study, stretches = books.study, found.stretches
    said = [
        f"Each point is the most that perfect foresight could save with another {setting} for the "
        f"{quoted(found.varied.name)} work ({share(study.share(found.varied))} of all). All else "
        "stays as it is. A real planner gets a part of it." + _other_aims(books)
    ]
    whole = stretches[0].stop - stretches[0].start == len(study.work)
    if not whole:
        length = span_text((stretches[0].stop - stretches[0].start) * study.slot)
        said.append(
            f"To save time, this curve is of a sample: {counted(len(stretches), 'period')} of "
            f"{length}, spread evenly over the data. So its figures differ from the answer's."
        )
    return said, whole


def _points_table(books: Books, points: Sequence[Point], names: Sequence[str], title: str) -> Table:
    rows = [
        [name + " (yours)" * point.is_own, books.relative_text(point.saving)]
        for name, point in zip(names, points, strict=True)
    ]
    return Table([title, "saving at best"], rows)


def _deadlines(books: Books, found: Alternatives) -> Section:
    points = found.deadlines
    said, whole = _curve(books, found, points, "deadline")
    size, unit = (HOUR, "hours") if points[-1].setting > 2 * HOUR else (MINUTE, "minutes")
    figure = plots.curve_figure(books, points, size, f"deadline, {unit}", whole)
    names = [length_text(point.setting) if point.setting else "no waiting" for point in points]
    table = _points_table(books, points, names, "deadline")
    picture = Picture(figure, "The best possible saving against the deadline.")
    return Section("With another deadline", said, [table], [picture])


def _latencies(books: Books, found: Alternatives) -> Section | None:
    points, title = found.latencies, "With another latency limit"
    if not points:
        if books.study.latency is not None or len(books.study.centers.names) == 1:
            return None
        return Section(title, ["Give a file of latencies to see what each limit would save."])
    said, whole = _curve(books, found, points, "latency limit")
    figure = plots.curve_figure(books, points, 1, "latency limit, ms", whole)
    names = [f"{point.setting:g} ms" if point.setting else "at home" for point in points]
    caption = (
        "The best possible saving against the latency limit. Between the points it rises in steps, "
        "as each route comes within the limit."
    )
    table = _points_table(books, points, names, "latency limit")
    return Section(title, said, [table], [Picture(figure, caption)])


def _typical_week(books: Books) -> Section:
    study, (name, spans) = books.study, books.periods
    title, span, said = "The load, before and after", slice(0, len(study.work)), []
    if name == "week":
        first = spans[np.argsort(books.by_period(PLANNER), kind="stable")[(len(spans) - 1) // 2]]
        title, span = "A typical week", slice(first.start, first.start + 7 * DAY // study.slot)
        said.append(f"This is the week of the median saving, from {date_of(books, span.start)}.")
    change = np.abs(books[PLANNER].load - books[TODAY].load).sum(0)
    shown = np.sort(np.argsort(-change, kind="stable")[:MOST_PLOTTED_CENTERS])
    if len(shown) < len(change):
        said.append(f"These are the {len(shown)} centers whose load changes most.")
    above = "Carbon intensity" if study.prices is None else "Prices"
    pictures = [
        Picture(
            plots.load_figure(books, k, slice(span.start, max(span.stop, span.start + 1))),
            f"{above} at {study.centers.names[k]}, over its load today and with the planner.",
        )
        for k in shown
    ]
    return Section(title, said, pictures=pictures)


def _emissions(books: Books) -> Section | None:
    study, title = books.study, "Does the cheaper plan emit more?"
    if study.prices is None:
        return None
    if study.carbon is None:
        return Section(title, ["That is not known. Give a file of carbon intensity to find out."])
    if not books[TODAY].emissions:
        return Section(title, ["Today's work emits nothing, by the file of carbon intensity."])
    rows = [
        [NAMES[label]]
        + [f"{number(books[label].emissions)} t"] * study.sized
        + ["–" if label == TODAY else percent(books.emissions_change(label))]
        for label in POLICIES
    ]
    said = ["No.", *emissions_change(books)]
    if books.emissions_change(PLANNER) >= SAME:
        said = ["Yes.", *said[1:], "A price on carbon, or a higher one, would steer against that."]
    header = ["policy", *["emissions"] * study.sized, "against today"]
    return Section(title, [" ".join(said)], [Table(header, rows)])


def _inputs(books: Books) -> Section:
    study = books.study

    def power(value: float) -> str:
        return power_text(value) if study.sized or value == np.inf else f"{value:.0%}"

    before, after = books[TODAY].load, books[PLANNER].load
    rows = [
        [
            name,
            number(books.signal[:, k].mean() * (1000 if study.prices is None else 1)),
            power(study.capacity[:, k].max()),
            f"{power(before[:, k].mean())} → {power(after[:, k].mean())}",
            f"{power(before[:, k].max())} → {power(after[:, k].max())}",
        ]
        for k, name in enumerate(study.centers.names)
    ]
    signal = "mean g/kWh" if study.prices is None else "mean price per MWh"
    notes = ["Each arrow leads from today to the planner."]
    notes += ["Loads are shares of the mean total load."] * (not study.sized)
    centers = Table(["center", signal, "capacity", "mean load", "peak load"], rows, notes=notes)
    classes = [
        [
            kind.name,
            share(study.share(kind)),
            wait_text(study, study.wait(kind)) if study.wait(kind) else "no",
            reach_text(study, kind),
        ]
        for kind in study.classes
    ]
    tables = [centers, Table(["work", "share", "may wait", "may run"], classes)]
    return Section("The centers and the work", tables=tables)
