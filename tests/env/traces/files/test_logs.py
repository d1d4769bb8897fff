"""Logs that name their columns, and tables that spaces part."""

import pytest

pytestmark = pytest.mark.usefixtures("following_hints")
SUM = {"aggregate": "sum", "slot": "1h", "log": True}


@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_fields_keep_their_columns_even_when_they_change(read, check, delimiter):
    def row(*cells):
        return delimiter.join(("2024-06-17", *cells))

    rows = [
        "#Version: 1.0",
        "#Date: 2024-06-17 00:00:00",
        "#Fields: date time sc-bytes taken agent",
    ]
    rows += [row("00:03:00", "100", "1", "a,b;c"), row("00:41:07", "200", "2", "-")]
    rows += ["#Fields: date time c-ip taken sc-bytes", row("01:10:00", "10.0.0.1", "3", "400")]
    check(read(rows, columns="sc-bytes", **SUM), "2024-06-17", 60, [300, 400])


def test_zeeks_fields(read, check):
    rows = ["#separator \\x09", "#fields\tts\tuid\torig_bytes", "#types\ttime\tstring\tcount"]
    rows += ["1718582460.5\tCa\t5", "1718586060.1\tCb\t7", "#close\t2024-06-17-02-00-00"]
    check(read(rows, **SUM), "2024-06-17", 60, [5, 7])


def test_a_comment_on_fields_is_not_a_header(read):
    assert read(["# Fields: see the manual", "time,v", "2024-06-17,1"]).names == ("v",)


def test_an_address_is_no_number(read, refusal):
    rows = ["time,client,size"] + [
        f"2024-06-17 10:0{i}:0{i * i},192.168.100.11{i},5" for i in range(4)
    ]
    assert "columns='size'" in refusal(rows)
    assert "is an IP address" in refusal(rows, columns="client", **SUM)
    assert (
        read("time;v\n2024-06-17;192.168.100.110\n2024-06-18;1.999.000").values[0] == 192168100110
    )


def test_the_standard_workload_format(read, refusal, check):
    jobs = [f"{i:3} {s:6} -1 100 {2**i}" + " -1" * 13 for i, s in enumerate([10, 900, 3700], 1)]
    rows = ["; Version: 2.2", "; UnixStartTime: 1718582400", ";", *jobs]
    check(read(rows, columns="allocated processors", **SUM), "2024-06-17", 60, [6, 8])
    counting = {"aggregate": "count", "slot": "1h"}
    assert "time_column='column 2', time_format='epoch-s'" in refusal(jobs, **counting)
    by_hand = {"delimiter": "space", "header_row": 0, "time_column": "2", "time_format": "epoch-s"}
    check(read(rows, **by_hand, **counting), "1970-01-01", 60, [2, 1])


def test_a_comment_may_name_the_columns_between_spaces(read, check):
    trace = read(["# our meter", "# time  east west", "1718582400   1 5", "1718586000  2 6"])
    assert trace.names == ("east", "west")
    check(trace, "2024-06-17", 60, [1, 2])
