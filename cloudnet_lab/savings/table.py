"""The answer's one table."""

import math

from cloudnet_env.scenario_file.dispatch.quantities import length_text, power_text
from cloudnet_env.traces.durations import HOUR
from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reporting.text import number, share
from cloudnet_lab.savings.accounts import AT_ONCE, BEST, PLANNER, POLICIES, TODAY, Books

NAMES = {
    TODAY: "today (home)",
    AT_ONCE: "cheapest-now",
    PLANNER: "planner",
    BEST: "the limit (hindsight)",
}
MEANINGS = (
    "today: all work runs at once, at its own center.",
    "cheapest-now: all work runs at once, at the cheapest center that it may use.",
    "planner: work also waits for a better time, by forecast. It could be run live.",
    "the limit: the best plan for one who knew the whole future. It could not be run live.",
)


def answer_table(books: Books) -> Table:
    """A row a policy. Where the size of the work is not known, values are shares of today's."""
    study, today, rows = books.study, books[TODAY], []

    def sized(value: float, base: float, text: str) -> str:
        return text if study.sized else share(value / base if base > 0 else math.nan)

    for label in POLICIES:
        account, row = books[label], {"policy": NAMES[label]}
        saving = "–" if label == TODAY else books.relative_text(books.relative(books.saving(label)))
        total = books.without_dust(account.spent.sum())
        if study.prices is not None:
            row["bill"] = (
                books.amount(total) if study.sized else books.relative_text(books.relative(total))
            )
            row["saving"] = saving
        if study.carbon is not None:
            tonnes = f"{number(account.emissions)} t"
            row["emissions"] = sized(account.emissions, today.emissions, tonnes)
        row["saving"] = saving
        row["late work"] = share(account.late)
        row["mean wait"] = _wait(account.wait)
        row["peak load"] = sized(account.peak, today.peak, power_text(account.peak))
        rows.append(row)
    terms = ["The mean wait is over all the work, and the peak over all the centers together."]
    if any(books.without_dust(books.owed(label)) for label in POLICIES):
        terms.append("Work that is left unrun is on no bill, and its cost is taken off the saving.")
    if not study.sized:
        shares = [k for k in ("bill", "emissions") if rows[0].get(k, "").endswith("%")]
        terms.append(f"As shares of today's: {', '.join([*shares, 'peak load'])}.")
    elif study.prices is not None and not study.price_unit.currency:
        terms.append("Money is in the currency of the prices.")
    return Table(list(rows[0]), [list(r.values()) for r in rows], notes=(*MEANINGS, *terms))


def _wait(hours: float) -> str:
    if hours >= 1:
        return f"{hours:,.1f} h"
    return f"{60 * hours:.0f} min" if hours >= 1 / 60 else length_text(round(hours * HOUR, -3))
