"""Times in every form, judged against the standard library's zones."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudnet_env.traces import read_trace

pytestmark = pytest.mark.usefixtures("following_hints")

HOUR = timedelta(hours=1)
CHANGES = [
    ("Europe/Berlin", datetime(2023, 3, 26, 1, tzinfo=UTC)),
    ("Europe/Berlin", datetime(2023, 10, 29, 1, tzinfo=UTC)),
    ("America/Chicago", datetime(2023, 3, 12, 8, tzinfo=UTC)),
    ("America/Chicago", datetime(2023, 11, 5, 7, tzinfo=UTC)),
    ("Australia/Adelaide", datetime(2023, 4, 1, 16, 30, tzinfo=UTC)),
    ("Australia/Adelaide", datetime(2023, 9, 30, 16, 30, tzinfo=UTC)),
]
FORM = "%Y-%m-%d %H:%M"
# Each writes an interval, given its start and its end on the local clock.
WRITERS = {
    "start": lambda start, end: f"{start:{FORM}}",
    "offset": lambda start, end: start.isoformat(),
    "mark": lambda start, end: f"{start:{FORM} %Z}",
    "end by the new clock": lambda start, end: f"{end:{FORM}}",
    "range": lambda start, end: f"{start:{FORM}} - {end:{FORM}}",
}


@settings(max_examples=120)
@given(
    change=st.sampled_from(CHANGES),
    minutes=st.sampled_from([15, 30, 60]),
    before=st.integers(2, 5),
    form=st.sampled_from([*WRITERS, "end by the old clock"]),
    newest_first=st.booleans(),
    names=st.sampled_from([("a",), ("a", "b")]),
)
def test_both_clock_changes_give_even_slots(
    tmp_path_factory, change, minutes, before, form, newest_first, names
):
    zone, step = ZoneInfo(change[0]), timedelta(minutes=minutes)
    starts = [change[1] - before * HOUR + i * step for i in range((before + 3) * 60 // minutes)]
    write = WRITERS.get(form, lambda start, end: f"{start.replace(tzinfo=None) + step:{FORM}}")
    rows = [
        f"{write(start.astimezone(zone), (start + step).astimezone(zone))},{name},{i}"
        for i, start in enumerate(starts)
        for name in names
    ]
    path = tmp_path_factory.getbasetemp() / "change.csv"
    path.write_text("\n".join(["time,site,v", *rows[:: -1 if newest_first else 1]]))
    stamp = "end" if form.startswith("end") else "start"
    trace = read_trace(path, timezone=change[0], stamp=stamp)
    assert trace.times.tolist() == [start.replace(tzinfo=None) for start in starts]
    assert trace.values.T.tolist() == [list(range(len(starts)))] * len(names)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-02-13T12:00:00Z", "2024-02-13T13:00:00.000Z"),
        ("2024-02-13 17:30+05:30", "2024-02-13 08:00-0500"),
        ("2024-02-13T07-05", "2024-02-13T08-05"),
        ("2024-02-13 13:00:00 +0100 CET", "2024-02-13 14:00:00 +0100 CET"),
        ("2/13/24 12:00 PM", "2/13/24 1:00 pm"),
        ("13-Feb-24 12:00", "13-FEB-24 13:00"),
        ('"Feb 13, 2024 @ 12:00:00.000"', '"February 13, 2024 at 1:00 PM"'),
        ("13/Feb/2024:05:00:00 -0700", "13/Feb/2024:06:00:00 -0700"),
        ("13.02.2024 12:00-13:00", "13.02.2024 13:00-14:00"),
        ("2024-02-13T12:00Z/2024-02-13T13:00Z", "2024-02-13T13:00Z/2024-02-13T14:00Z"),
        ("2024-02-13 12:00 to 12:59", "2024-02-13 13:00 to 13:59"),
        ("2024年2月13日 12:00", "2024年2月13日 13:00"),
        ("1707825600", "1707829200"),
        ("1707825600.000", "1707829200.000"),
        ("1707825600000", "1707829200000"),
        ("1707825600000000000", "1707829200000000000"),
        ("2024021312", "2024021313"),
        ("45335.5", "45335.54166667"),
    ],
)
def test_forms_of_time(read, check, first, second):
    check(read(["time,v", f"{first},1", f"{second},2"]), "2024-02-13T12:00", 60, [1, 2])


def test_midnight_is_12_am_and_a_pattern_reads_any_other_form(read, check):
    check(read("t,v\n1/31/2024 11 PM,1\n2/1/2024 12 AM,2"), "2024-01-31T23:00", 60, [1, 2])
    trace = read("when,v\n2024 044 12h,1\n2024 044 13h,2", time_format="%Y %j %Hh")
    check(trace, "2024-02-13T12:00", 60, [1, 2])


def test_day_or_month_first_is_asked_for(read, refusal, check):
    text = "time,v\n01/02/2024 10:00,1\n01/02/2024 11:00,2"
    message = refusal(text)
    assert "data.csv, row 2" in message
    assert "date_order='day-first' or date_order='month-first'" in message
    check(read(text, date_order="day-first"), "2024-02-01T10:00", 60, [1, 2])
    check(read(text, date_order="month-first"), "2024-01-02T10:00", 60, [1, 2])
    assert "has the day first" in refusal("time,v\n13/01/2024,1\n01/14/2024,2")
    assert "year-first" in refusal("time,v\n24/01/15,1\n24/01/16,2")


def autumn(*hours):
    return ["time,v", *(f"2023-10-29 {hour:02}:00,{i}" for i, hour in enumerate(hours))]


def test_a_repeated_hour_needs_a_zone_and_an_order(read, refusal, check):
    message = refusal(autumn(1, 2, 2, 3))
    assert "row 3 and data.csv, row 4" in message
    assert "timezone=" in message
    assert "timezone=" in refusal([row[:-1] + "7" for row in autumn(1, 2, 2, 3)])
    shuffled = autumn(2, 3, 1, 2, 0)
    assert "repeated_hour='in-order'" in refusal(shuffled, timezone="Europe/Berlin")
    trace = read(shuffled, timezone="Europe/Berlin", repeated_hour="reversed")
    check(trace, "2023-10-28T22:00", 60, [4, 2, 3, 0, 1])
    assert "no value for 1h from 2023-10-29 01:00" in refusal(autumn(1, 2, 3), timezone="CET")


def test_the_skipped_hour_is_named(refusal):
    rows = ["time,v", *(f"2023-03-26 0{hour}:00,1" for hour in range(5))]
    assert "row 4: 2023-03-26 02:00 does not exist" in refusal(rows, timezone="Europe/Berlin")
    assert "clocks went forward" in refusal(rows[:3] + rows[4:])


def test_a_log_runs_through_the_repeated_hour(read, check):
    clocks = ["01:50", "02:10", "02:55", "02:54", "02:05", "02:40", "03:01"]
    rows = ["time", *(f"2023-10-29 {clock}:07" for clock in clocks)]
    trace = read(rows, timezone="Europe/Berlin", slot="1h", aggregate="count")
    check(trace, "2023-10-28T23:00", 60, [1, 3, 2, 1])


def test_the_zone_that_a_file_names_is_kept(read, refusal, check):
    rows = ["2024-07-01 12:00,1", "2024-07-01 13:00,2"]
    for header, zone, hour in [
        ("Time (UTC)", "Asia/Tokyo", 12),
        ("Time (UTC+10)", None, 2),
        ("Time (CET/CEST)", "America/New_York", 10),
        ("Time (CET)", "+01:00", 11),
        ("Time (EST)", "America/New_York", 16),
    ]:
        check(read([f"{header},v", *rows], timezone=zone), f"2024-07-01T{hour:02}:00", 60, [1, 2])
    assert "may or may not follow summer time" in refusal(["Time (EST),v", *rows])
    assert "'CST' is unknown or has several" in refusal("t,v\n2024-01-01 12:00 CST,1")
    assert "row 3: the time has no zone" in refusal(
        "t,v\n2024-01-01 12:00+01,1\n2024-01-01 13:00,2"
    )
    assert "UTC was assumed" in " ".join(read(["time,v", *rows]).notes)


def test_times_that_look_like_ends_are_asked_about(read, refusal, check):
    rows = ["time,v", *(f"{datetime(2024, 5, 1) + i * HOUR},{i}" for i in range(1, 25))]
    assert "stamp='end' or stamp='start'" in refusal(rows)
    check(read(rows, stamp="end"), "2024-05-01T00:00", 60, range(1, 25))
    check(read(rows, stamp="start"), "2024-05-01T01:00", 60, range(1, 25))
    check(read("time,v\n2024-05-01 23:00,1\n2024-05-01 24:00,2"), "2024-05-01T22:00", 60, [1, 2])
    check(read(["Interval End,v", *rows[1:]]), "2024-05-01T00:00", 60, range(1, 25))


def test_hours_that_may_start_or_end_are_asked_about(read, refusal, check):
    rows = ["date,hour,v", "2024-05-01,7,1", "2024-05-01,8,2"]
    assert "stamp='start' or stamp='end'" in refusal(rows)
    check(read(rows, stamp="start"), "2024-05-01T07:00", 60, [1, 2])
    check(read(rows, stamp="end"), "2024-05-01T06:00", 60, [1, 2])


def test_two_columns_of_times_are_asked_about(read, refusal, check):
    rows = ["ordered,shipped,v", "2024-05-01,2024-06-01,1", "2024-05-02,2024-06-02,2"]
    assert "'ordered', 'shipped'" in refusal(rows)
    check(read(rows, time_column="shipped"), "2024-06-01", 1440, [1, 2])


def test_local_days_have_23_or_25_hours(read):
    start = datetime(2023, 10, 27, 22)
    hourly = ["time,v", *(f"{start + i * HOUR:%FT%T}Z,1" for i in range(73))]
    trace = read(hourly, slot="1d", aggregate="sum", timezone="Europe/Berlin")
    daily = read("day,v\n2023-10-28,24\n2023-10-29,25\n2023-10-30,24", timezone="Europe/Berlin")
    assert trace.values.tolist() == daily.values.tolist() == [[24], [25], [24]]
    assert trace.times.tolist() == daily.times.tolist() == [start + h * HOUR for h in (0, 24, 49)]


def test_months_are_refused(refusal):
    assert "months" in refusal("time,v\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3")


def test_a_table_without_times_has_numbered_slots(read, refusal):
    assert read("a,b\n1,2\n3,4").times is None
    assert read("slot,a\n2,7\n1,5\n3,9").values.tolist() == [[5], [7], [9]]
    assert "slot 3" in refusal("slot,a\n1,5\n2,7\n4,9\n5,1")
    assert "row 2: 'a' is blank" in refusal("a,b\n,2\n3,4")
    assert "time_format='epoch-s'" in refusal("Timestamp,tokens\n5,1\n45,2\n118,3")
