"""The answer in plain sentences."""

import math
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from cloudnet_env.scenario_file.dispatch.quantities import length_text, power_text
from cloudnet_env.scenario_file.dispatch.study import Study
from cloudnet_env.scenario_file.dispatch.work import WorkClass
from cloudnet_env.traces.durations import DAY
from cloudnet_env.traces.reading import counted, listing
from cloudnet_lab.reporting.text import share
from cloudnet_lab.savings import example
from cloudnet_lab.savings.accounts import AT_ONCE, BEST, DUST, PLANNER, TODAY, Books

MOST_NAMED_CLASSES = 4
ENOUGH_DATA = 14 * DAY
# A smaller change in emissions would be shown as 0.0%.
SAME = 0.0005
# A smaller share of the work, left at the end, goes unmentioned.
LEAST_UNRUN = 1e-4
# A period that holds this share of a saving, and this many times its fair share, is a spike.
SPIKE_SHARE, SPIKE_RATIO = 0.25, 2.5


def answer(books: Books) -> tuple[str, ...]:
    """The answer's paragraphs. Whatever makes the numbers mean less comes first."""
    synthetic = [example.NOTICE] * (books.study.name == example.NAME)
    paragraphs = [
        synthetic,
        _overload(books),
        [_situation(books), *_freedoms(books.study)],
        _savings(books),
        [*_lateness(books), *emissions_change(books), *_peak(books)],
        [*_spike(books), *_brevity(books)],
    ]
    return tuple(" ".join(sentences) for sentences in paragraphs if sentences)


def date_of(books: Books, slot: int) -> str:
    """When a slot starts on the user's clock: its day, and its time too in a short study."""
    times, study = books.result.times, books.study
    if times is None:
        return f"slot {slot + 1:,}"
    moment = times[slot].item().replace(tzinfo=UTC).astimezone(ZoneInfo(books.result.timezone))
    return f"{moment:%Y-%m-%d}" + f" {moment:%H:%M}" * (len(times) * study.slot < 2 * DAY)


def span_text(length: int) -> str:
    """A length in microseconds, in days if it is long."""
    return f"{round(length / DAY, 1):,g} days" if length > 2 * DAY else length_text(length)


def _overload(books: Books) -> list[str]:
    study, today = books.study, books[TODAY]
    demand = (study.work @ study.centers.at_home) * study.pue / study.hours
    over = demand > study.capacity * (1 + DUST)
    if not over.any():
        return []
    names = [study.centers.names[k] for k in np.flatnonzero(over.any(0))]
    late = f"{share(today.late)} of the work is late" if today.late > DUST else "some work waits"
    return [
        f"TODAY'S SETUP IS OVERLOADED: the demand at {listing(names, 4)} is above the capacity in "
        f"{over.any(1).sum():,} of {len(over):,} slots, so even today {late}. The plans put "
        "deadlines before savings, so compare their late work too, and check the capacities."
    ]


def _situation(books: Books) -> str:
    study, total = books.study, books.without_dust(books[TODAY].spent.sum())
    span = f"Over {span_text(len(study.work) * study.slot)}"
    if books.result.times is not None:
        span += f" from {date_of(books, 0)}"
    count = len(set(study.centers.home))
    homes = "one center" if count == 1 else f"{count:,} centers"
    if not study.sized:
        return f"{span}, this work runs at {homes}."
    outcome = f"emits {books.amount(total)}"
    if study.prices is not None:
        mean = total / (study.mean_power * study.hours * len(study.work))
        bill = "bill, with carbon," if study.carbon_billed and study.carbon_price else "energy bill"
        outcome = f"its {bill} is {books.amount(total)} ({books.amount(mean)} per MWh)"
    return (
        f"{span}, this work draws {power_text(study.mean_power)} on average at {homes}, and today "
        f"{outcome}."
    )


def reach_text(study: Study, kind: WorkClass) -> str:
    """Where a class may run, to follow "may run"."""
    if not study.moves(kind):
        return "at home only"
    if isinstance(kind.reach, tuple):
        return f"at home or at {listing(kind.reach, 4)}"
    return "at any center" if kind.reach == math.inf else f"within {kind.reach:g} ms"


def wait_text(study: Study, slots: int) -> str:
    """How long work may wait, to follow "may wait"."""
    return "to the end" if slots >= len(study.work) else f"up to {length_text(slots * study.slot)}"


def _freedoms(study: Study) -> list[str]:
    free = [k for k in study.classes if k.shares.any() and (study.wait(k) or study.moves(k))]
    if len(free) > MOST_NAMED_CLASSES:
        part = share(sum(map(study.share, free)))
        return [f"{part} of it, in {len(free)} classes, may wait or move."]
    clauses: list[str] = []
    all_free = len(free) == sum(kind.shares.any() for kind in study.classes)
    for place, kind in enumerate(sorted(free, key=study.wait, reverse=True), 1):
        rights = [f"wait {wait_text(study, study.wait(kind))}"] * bool(study.wait(kind))
        rights += [f"run {reach_text(study, kind)}"] * study.moves(kind)
        part = f"{100 * study.share(kind):.3g}%"
        if all_free and place == len(free):
            which = f"the other {part}" if clauses else "All of it"
        else:
            which = f"another {part}" if clauses else f"{part} of it"
        clauses.append(f"{which} may {' and '.join(rights)}")
    return ["; ".join(clauses) + "." if clauses else "None of it may wait or move."]


def _saves(books: Books, label: str) -> str:
    """To follow "would have"."""
    saving = books.saving(label)
    if saving < 0:
        verb = "emitted" if books.study.prices is None else "cost"
        return f"{verb} {books.saving_text(-saving)} MORE"
    return f"saved {books.saving_text(saving)}" if saving else "saved nothing"


def _savings(books: Books) -> list[str]:
    study = books.study
    planned, best = books.saving(PLANNER), books.saving(BEST)
    steered = study.unbilled_carbon_price > 0
    # With other aims beside it, the best plan need not be the one of the least bill.
    other_aims = steered or study.charges.get("holding_cost") or books[TODAY].wait > 0
    if not (planned or best or other_aims or books.owed(BEST)):
        return [f"There is nothing to save: not even perfect foresight lowers the {books.subject}."]
    of_what = f" of the {books.subject}" * (books.in_percent and not study.sized and planned > 0)
    said = [f"A planner that cannot see the future would have {_saves(books, PLANNER)}{of_what}."]
    if other_aims or books.owed(BEST) or planned > best or best <= 0:
        said.append(f"With perfect foresight, the best plan would have {_saves(books, BEST)}.")
    else:
        got = f", so the planner gets {planned / best:.0%} of what is possible" * (planned > 0)
        said.append(f"The limit, with perfect foresight, is {books.saving_text(best)}{got}.")
    if any(map(study.moves, study.classes)) and any(map(study.wait, study.classes)):
        said.append(f"Moving alone, with no waiting, would have {_saves(books, AT_ONCE)}.")
    if steered:
        said.append(
            f"The plans also weigh carbon at {books.amount(study.carbon_price)} a tonne, which is "
            "not in these sums, so they may give up money to emit less."
        )
    if not books.in_percent and books.gross:
        said.append(
            "Negative prices cancel most of today's bill, or all of it, so a percentage of it "
            "would mislead. Savings are given per MWh instead."
        )
    return said


def _lateness(books: Books) -> list[str]:
    late = books[PLANNER].late
    said = [
        f"With the planner, {share(late)} of the work is late."
        if late > DUST
        else "With the planner, no work is late."
    ]
    if failed := books.result[PLANNER].means.get("solver_fallbacks"):
        said.append(
            f"It found no plan in {counted(int(failed), 'slot')}, and ran as today in those."
        )
    return said + _unrun(books)


def _unrun(books: Books) -> list[str]:
    """Work that never ran is on no bill, so it is said how the saving treats it."""
    before, after = books[TODAY].unrun, books[PLANNER].unrun
    if max(before, after) < LEAST_UNRUN:
        return []

    def part(unrun: float) -> str:
        return share(unrun) if unrun > DUST else "none"

    said = [
        f"By the end, {part(after)} of the work is left unrun with the planner"
        + f", and {part(before)} today" * (before > DUST)
        + "."
    ]
    if owed := books.without_dust(books.owed(PLANNER)):
        said.append(
            f"Leaving work is no saving, so {books.saving_text(owed)} was taken off the saving."
        )
    elif before - after >= LEAST_UNRUN and before < 1:
        worth = books.saving_text((before - after) * books.gross / (1 - before))
        said.append(f"So the planner runs more work, worth about {worth}, with no credit for it.")
    return said


def emissions_change(books: Books) -> list[str]:
    """A sentence on the planner's emissions, where they are known and are not the subject."""
    if books.study.prices is None or not books[TODAY].emissions > 0:
        return []
    change = books.emissions_change(PLANNER)
    if abs(change) < SAME:
        return ["Emissions stay about the same."]
    return [f"Emissions {'RISE' if change > 0 else 'fall'} by {abs(change):.1%}."]


def _peak(books: Books) -> list[str]:
    """Demand charges are on each center's own peak, so this is not of the table's joint peak."""
    before, after = (books[label].load.max(0).sum() for label in (TODAY, PLANNER))
    if not 0 < 1.005 * before < after:
        return []
    whose = "The peak load rises" if len(books.study.pue) == 1 else "The centers' own peaks rise"
    in_all = " in all" * (len(books.study.pue) > 1)
    return [f"{whose} by {after / before - 1:.0%}{in_all}, and no demand charge is counted."]


def _spike(books: Books) -> list[str]:
    name, spans = books.periods
    saved = books.by_period(PLANNER)
    if not spans or saved.sum() <= 0:
        return []
    part = saved.max() / saved.sum()
    if part < max(SPIKE_SHARE, min(SPIKE_RATIO / len(spans), 0.8)):
        return []
    much = f"{part:.0%}" if part < 0.995 else "All"
    return [
        f"{much} of the saving comes from the one {name} from "
        f"{date_of(books, spans[int(saved.argmax())].start)}, so do not take it for a trend."
    ]


def _brevity(books: Books) -> list[str]:
    study = books.study
    if len(study.work) * study.slot >= ENOUGH_DATA or not books[BEST].wait:
        return []
    return [
        "This is little data. The planner starts with no history and learns as it goes, so give "
        "several weeks or more for a figure to rely on."
    ]
