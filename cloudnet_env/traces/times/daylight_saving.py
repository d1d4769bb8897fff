"""From times on a wall clock to UTC, through both clock changes."""

from datetime import UTC, datetime, timedelta

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces.durations import ABSENT, DAY, MINUTE, Flags, Ints, format_time
from cloudnet_env.traces.reading import Reading
from cloudnet_env.traces.times.timeline import Timeline
from cloudnet_env.traces.zones import day_starts, to_utc


def near_clock_change(wall: int) -> bool:
    """Whether clocks somewhere may change at this time: on a Sunday night in spring or autumn."""
    if abs(wall) > 200 * 365 * DAY:
        return False
    moment = datetime(1970, 1, 1) + timedelta(microseconds=int(wall))
    return moment.weekday() == 6 and moment.month in (3, 4, 9, 10, 11) and not 4 < moment.hour < 23


def rows_by_key(keys: Ints) -> list[Ints]:
    """The rows of each series of a long table, in their order."""
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])


def nonexistent(timeline: Timeline) -> Flags:
    """The rows whose time is in the hour that the clocks skip in spring."""
    timestamps = timeline.timestamps
    skipped = to_utc(timestamps.wall, timeline.zone or UTC)[0] == ABSENT
    return skipped & (timestamps.offset == ABSENT)


def instants(timeline: Timeline, keys: Ints, log: bool, reading: Reading) -> Ints:
    """Each row's time in UTC. `keys` tells the series of a long table apart."""
    table, timestamps = timeline.table, timeline.timestamps
    local = timestamps.offset == ABSENT
    utc = timestamps.wall - np.where(local, 0, timestamps.offset)
    if not local.any():
        return utc
    if timeline.zone is None:
        remedy = reading.option("timezone", "Europe/Berlin")
        if timestamps.offset[~local].any():
            raise InputError(
                f"{table.at(int(np.argmax(local)))}: the time has no zone, though others in the "
                f"file have one. Give the zone, as in {remedy}."
            )
        reading.note(
            f"{table.name} names no time zone, so UTC was assumed. If its times are local, give "
            f"their zone, as in {remedy}."
        )
        return utc
    if not (timestamps.wall % DAY).any():
        return np.where(local, day_starts(timestamps.wall, timeline.zone), utc)
    if timeline.stamp != "end" or timeline.zone is UTC:
        return np.where(local, _localised(timeline, timestamps.wall, keys, log, reading), utc)
    # The hour that ends as the clocks change is stamped by the old clock or by the new one. By
    # the old one, the time just before the stamp is the one that exists, or that is repeated.
    first, last = to_utc(timestamps.wall, timeline.zone)
    old_first, old_last = to_utc(timestamps.wall - 1, timeline.zone)
    faults = [
        np.count_nonzero(local & ((a == ABSENT) | ((a != b) != _repeats(timestamps.wall, keys))))
        for a, b in ((first, last), (old_first, old_last))
    ]
    shift = int(faults[1] < faults[0])
    return np.where(
        local, _localised(timeline, timestamps.wall - shift, keys, log, reading) + shift, utc
    )


def _repeats(wall: Ints, keys: Ints) -> Flags:
    """The rows that share their series and wall time with another."""
    order = np.lexsort((wall, keys))
    same = (np.diff(wall[order]) == 0) & (np.diff(keys[order]) == 0)
    repeats = np.zeros(len(wall), dtype=bool)
    repeats[order[1:][same]] = repeats[order[:-1][same]] = True
    return repeats


def _localised(timeline: Timeline, wall: Ints, keys: Ints, log: bool, reading: Reading) -> Ints:
    assert timeline.zone is not None
    local = timeline.timestamps.offset == ABSENT
    first, last = to_utc(wall, timeline.zone)
    skipped = local & (first == ABSENT)
    if skipped.any():
        row = int(np.argmax(skipped))
        shown = timeline.timestamps.wall[row]
        raise InputError(
            f"{timeline.table.at(row)}: {format_time(shown)} does not exist in "
            f"{timeline.zone}, where the clocks go forward then. If the file keeps one offset all "
            f"year, give that, as in {reading.either('timezone', 'UTC', 'UTC+1')}."
        )
    repeated = local & (first != last)
    if not repeated.any():
        return first
    second = np.zeros(len(wall), dtype=bool)
    for own in rows_by_key(keys):
        left = repeated[own]
        while left.any():
            inside = left & (np.abs(wall[own] - wall[own[left.argmax()]]) < DAY)
            left &= ~inside
            second[own[inside]] = _second_pass(timeline, wall[own], own, inside, log, reading)
    return np.where(second, last, first)


def _second_pass(
    timeline: Timeline, wall: Ints, rows: Ints, inside: Flags, log: bool, reading: Reading
) -> Flags:
    """Which of one series' rows `inside` one repeated hour belong to its second pass."""
    table, times = timeline.table, wall[inside]
    before, after = ~inside & (wall < times.min()), ~inside & (wall > times.max())
    if timeline.flag is not None:
        # The first pass carries the same flag as the rows before it, whatever the flag means.
        flags = table.columns[timeline.flag].labelled[0][rows]
        if len(set(flags[inside].tolist())) == 2:
            first = flags[before][wall[before].argmax()] if before.any() else flags[inside][0]
            return np.asarray(flags[inside] != first)
    if not log and len(np.unique(times)) == len(times):
        # One pass only. Unless the series starts with it, the other will show as a gap.
        return np.full(len(times), after.any() and not before.any())
    order = reading.options.repeated_hour
    if order is None:
        order = _listed_order(wall, inside, before, after, log)
        if order is None:
            raise InputError(
                f"{table.at(rows[inside][0])}: the clocks of {timeline.zone} show "
                f"{format_time(times[0])} twice, and the order of the rows does not tell which is "
                "which. Export the times in order or in UTC, or say whether the earlier rows are "
                f"listed first: {reading.either('repeated_hour', 'in-order', 'reversed')}."
            )
        reading.note(
            f"{table.name}: in the repeated hour of {format_time(times[0])[:10]}, the rows listed "
            f"{'last' if order == 'reversed' else 'first'} were taken as the earlier ones."
        )
    direction = -1 if order == "reversed" else 1
    times = times[::direction]
    if log:
        return (np.arange(len(times)) > _turn(times))[::direction]
    second = np.ones(len(times), dtype=bool)
    second[np.unique(times, return_index=True)[1]] = False
    return second[::direction]


def _turn(times: Ints) -> int:
    """The last row of a log before its clock goes back. Rows are often a little out of order."""
    steps = np.diff(times)
    return int(steps.argmin()) if len(steps) and steps.min() < -10 * MINUTE else len(times)


def _listed_order(wall: Ints, inside: Flags, before: Flags, after: Flags, log: bool) -> str | None:
    """Whether the rows near the repeated hour run forwards or backwards, if they do either."""
    near = np.abs(wall - wall[inside][0]) < DAY
    phase = (after.astype(int) - before)[near]
    for order, direction in (("in-order", 1), ("reversed", -1)):
        times, around = wall[inside][::direction], wall[near & ~inside][::direction]
        if log:
            ordered = _turn(times) < len(times) and _turn(around) == len(around)
        else:
            ordered = bool((np.diff(around) >= 0).all() and np.sum(np.diff(times) < 0) <= 1)
        if ordered and (np.diff(phase[::direction]) >= 0).all():
            return order
    return None
