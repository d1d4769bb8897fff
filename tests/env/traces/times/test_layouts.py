"""Time in headers, titles, marks and columns of zones; and steps that change."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudnet_env.traces import read_trace

pytestmark = pytest.mark.usefixtures("following_hints")


def line(*parts):
    return ",".join(
        str(cell) for part in parts for cell in ([part] if isinstance(part, str) else part)
    )


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        ([f"HE{h:02}" for h in range(1, 25)], 60),
        ([f"Hour Ending {h}" for h in range(1, 25)], 60),
        (range(1, 25), 60),
        (range(24), 60),
        ([f"{h:02}:00" for h in (0, 6, 12, 18)], 360),
        ([f"SP{n}" for n in range(1, 49)], 30),
        (range(1, 97), 15),
    ],
    ids=str,
)
@pytest.mark.parametrize("dated", ["title", "column", "option"])
def test_a_day_along_the_header(read, check, times, minutes, dated):
    title = ["Prices for 13 May 2024", "Created 2024-05-20 08:00 CET"] * (dated == "title")
    day = dated == "column"
    rows = [line(["Date"] * day, "Node", times, "Mean")]
    rows += [
        line(["2024-05-13"] * day, n, [v + 0.5 for v in range(len(times))], "7.5") for n in "ab"
    ]
    trace = read(title + rows, date="2024-05-13" if dated == "option" else None)
    assert trace.names == ("a", "b")
    check(trace, "2024-05-13", minutes, [v + 0.5 for v in range(len(times))])


def test_minutes_along_the_header(read, check):
    rows = [line("Date,Hour", range(0, 60, 15))]
    rows += [line("2024-05-13", [h], range(4 * h, 4 * h + 4)) for h in (0, 1)]
    check(read(rows), "2024-05-13", 15, range(8))
    for form in ("{}", "{:02}", "{}.0", "min_{}"):
        header = line("Owner,Function", [form.format(n) for n in range(1, 11)])
        rows = [header, line("3f2a9,f1", [5] * 10), line("77c1e,f2", range(20, 30))]
        trace = read([*rows, line("Total,", range(25, 35))])
        assert (trace.names, trace.times) == (("f1", "f2"), None)
        assert trace.values[:, 1].tolist() == list(range(20, 30))


def test_numbered_sites_are_not_times(read):
    rows = [line("date", range(1, 11)), *(line(f"2024-05-1{d}", [d] * 10) for d in (3, 4))]
    assert read(rows).values.shape == (2, 10)
    assert read([line(range(10)), line([7] * 10)]).values.tolist() == [[7] * 10]


def test_hours_down_the_rows_take_the_titles_date_and_zone(read, refusal, check):
    rows = ["Hour,Price", *(f"{h},{h}.5" for h in range(1, 25))]
    values = [h + 0.5 for h in range(1, 25)]
    check(read(["Delivery day: 13.05.2024 (CET)", *rows]), "2024-05-12T22:00", 60, values)
    check(read(["2024-05-13, Pacific Time", *rows]), "2024-05-13T07:00", 60, values)
    assert "several dates" in refusal(["Traded 12.05.2024 for 13.05.2024", *rows])
    assert read(["Exported 2024-05-13", *rows]).times is None
    assert "date=" in refusal(["Time,Price", "10:00,1", "11:00,2"])


@pytest.mark.parametrize(
    ("header", "mark", "hour"),
    [
        ("Local Hour Time Zone", "EDT", 16),
        ("Clock", "CEST", 10),
        ("tz_cd", "PDT", 19),
        ("Zeitzone von", "UTC", 12),
        ("Offset", "+02:00", 10),
        ("UTC offset (h)", "-4", 16),
        ("utc_offset", "2", 10),
        ("locale", "Europe/Helsinki", 9),
        ("TimeZoneName", "Eastern Daylight Time", 16),
        ("Time zone", "PT", 19),
        ("Zone", "WEST", 12),
        ("Country", "EST", 12),
    ],
)
def test_a_column_of_zones_under_any_name(read, check, header, mark, hour):
    rows = [f"2024-07-01 12:00,{mark},1", f"2024-07-01 13:00,{mark},2"]
    trace = read([f"time,{header},v", *rows])
    assert trace.names == ("v",)
    check(trace, f"2024-07-01T{hour:02}:00", 60, [1, 2])
    check(read([f"time UTC,{header},v", *rows]), "2024-07-01T12:00", 60, [1, 2])


def test_a_row_of_units_may_name_the_zone(read, check):
    rows = ["time,v", "CET,EUR", "2024-07-01 12:00,1", "2024-07-01 13:00,2"]
    check(read(rows), "2024-07-01T10:00", 60, [1, 2])


def test_each_site_may_have_its_own_zone(read, check):
    rows = [f"2024-07-01 {h}:00,a,Europe/London,{h}" for h in (12, 13)]
    rows += [f"2024-07-01 {h}:00,b,Europe/Paris,{h}" for h in (13, 14)]
    assert read(["time,site,tz,v", *rows]).values.tolist() == [[12, 13], [13, 14]]


HOURS = [f"{h:02}" for h in range(1, 25)]
AUTUMN = [
    ("America/New_York", [*HOURS[:2], "02X", *HOURS[2:]]),
    ("America/New_York", [*HOURS[:2], "02*", *HOURS[2:]]),
    ("America/New_York", [f"HE{h}" for h in [*HOURS[:2], "02 DST", *HOURS[2:]]]),
    ("America/New_York", [f"{h}:00" for h in [*HOURS, "25"]]),
    ("America/New_York", [f"{h}:00" for h in [*HOURS[:2], "25", *HOURS[2:]]]),
    ("America/New_York", ["01:00", "02:00", "02:00 DST", *(f"{h}:00" for h in HOURS[2:])]),
    ("Europe/Berlin", [*HOURS[:2], "3A", "3B", *HOURS[3:]]),
    ("Europe/Berlin", [f"{h}:00" for h in [*HOURS[:2], "3A", "3B", *HOURS[3:]]]),
    ("Europe/Berlin", ["01:00", "02:00", "03:00 a", "03:00 b", *(f"{h}:00" for h in HOURS[3:])]),
]


@pytest.mark.parametrize(("zone", "hours"), AUTUMN, ids=lambda v: v[2] + v[3])
def test_marks_of_autumns_extra_hour(read, refusal, check, zone, hours):
    day, first = (
        ("2024-10-27", "2024-10-26T22") if "Berlin" in zone else ("2024-11-03", "2024-11-03T04")
    )
    layouts = [["Date,Hour Ending,v", *(f"{day},{hour},{i}" for i, hour in enumerate(hours))]]
    layouts.append([line("Date", hours), line(day, range(25))])
    if ":" in hours[0]:
        layouts.append(["Hour Ending,v", *(f"{day} {hour},{i}" for i, hour in enumerate(hours))])
    for rows in layouts:
        check(read(rows, timezone=zone), first, 60, range(25))
        assert f"timezone='{zone}'" in refusal(rows)


def test_a_mark_settles_the_repeated_hour_in_any_order(read, check):
    rows = [f"2024-11-03,{hour},{i}" for i, hour in enumerate(AUTUMN[0][1])]
    trace = read(["Date,HE,v", *rows[::2], *rows[1::2]], timezone="America/New_York")
    check(trace, "2024-11-03T04:00", 60, range(25))


@pytest.mark.parametrize("left_out", ["02", "03", "24"])
@pytest.mark.parametrize("ending", ["", ":00"])
def test_springs_short_day_whichever_hour_it_leaves_out(read, check, left_out, ending):
    hours = [hour for hour in HOURS if hour != left_out]
    rows = [f"2024-03-10,{hour}{ending},{i}" for i, hour in enumerate(hours)]
    trace = read(["Date,Hour Ending,v", *rows], timezone="America/New_York")
    check(trace, "2024-03-10T05:00", 60, range(23))


def test_a_row_in_the_skipped_hour(read, refusal, check):
    rows = [f"2024-03-31 0{hour}:00,{hour}" for hour in range(5)]
    named = ["Time (CET/CEST),v", *rows]
    assert "timezone" not in refusal(named)
    check(read(named, skipped_hour="drop"), "2024-03-30T23:00", 60, [0, 1, 3, 4])
    check(read(named, start="2024-03-31T04:00"), "2024-03-31T02:00", 60, [4])
    check(read(named, skipped_hour="drop", stamp="end"), "2024-03-30T22:00", 60, [0, 1, 2, 4])
    assert "timezone='UTC+2'" in refusal(["time,v", *rows], timezone="Europe/Athens")
    autumn = [f"2024-10-27 0{hour}:00,1" for hour in (1, 2, 2, 3)]
    bounds = {"start": "2024-01-01", "end": "2025-01-01"}
    assert "timezone" not in refusal(["time,v", *rows, *autumn], timezone="Europe/Oslo", **bounds)


@settings(max_examples=40)
@given(
    steps=st.sampled_from([(60, 15), (15, 60), (30, 5), (60, 30), (60, 5, 1)]),
    hours=st.integers(7, 8),
    stamp=st.sampled_from(["start", "end"]),
    aggregate=st.sampled_from(["mean", "sum"]),
)
def test_a_change_of_step(tmp_path_factory, steps, hours, stamp, aggregate):
    time, rows = datetime(2025, 9, 30, 3), ["time,v"]
    for hour, step in enumerate(step for step in steps for _ in range(hours)):
        for _ in range(60 // step):
            start, time = time, time + timedelta(minutes=step)
            value = hour * (step if aggregate == "sum" else 60)
            rows.append(f"{start if stamp == 'start' else time}Z,{value}")
    path = tmp_path_factory.getbasetemp() / "steps.csv"
    path.write_text("\n".join(rows))
    trace = read_trace(path, slot="1h", stamp=stamp, aggregate=aggregate)
    assert trace.times[0] == datetime(2025, 9, 30, 3)
    assert trace.values[:, 0].tolist() == [60 * hour for hour in range(hours * len(steps))]


def test_series_may_differ_in_step_but_holes_are_still_gaps(read, refusal):
    def rows(name, minutes):
        return [f"{datetime(2025, 10, 1) + timedelta(minutes=m)},{name},{m // 60}" for m in minutes]

    both = ["time,zone,v", *rows("CH", range(0, 240, 60)), *rows("DE", range(0, 240, 15))]
    assert read(both).values.tolist() == [[hour, hour] for hour in range(4)]
    holes = [*range(0, 300, 15), 360, 420, 480, *range(495, 900, 15)]
    message = refusal(["time,zone,v", *rows("DE", holes)])
    assert "give fill='previous';" in message


@pytest.mark.parametrize("name", ["end_timestamp", "arrival_time", "submitted_at", "invoke time"])
def test_seconds_since_a_start_are_asked_about(read, refusal, check, name):
    rows = [f"app,{name},duration", "a,0.4,5", "b,3.9,2", "a,61.7,4", "b,190.3,1"]
    message = refusal(rows)
    assert f"time_column='{name}', time_format='epoch-s'" in message
    assert "aggregate='count'" in message
    assert "slot='1min'" in message
    trace = read(rows, time_column=name, time_format="epoch-s", aggregate="count", slot="1min")
    check(trace, "1970-01-01", 1, [2, 1, 0, 1])


def test_an_hour_without_a_date_is_no_series(read):
    trace = read(["web,hour", *(f"{7 * i % 11},{i % 24}" for i in range(48))])
    assert (trace.names, len(trace.values)) == (("web",), 48)
