"""Past a limit, the refusal comes before the memory is taken."""

import gzip
import tracemalloc
import zipfile

import pytest

from cloudnet_env import InputError
from cloudnet_env.checks import MAX_SLOTS, MAX_VALUES
from cloudnet_env.scenario_file import load_scenario
from cloudnet_env.traces import limits, read_trace

MINUTES_A_YEAR = 366 * 1440


def assert_refused_cheaply(cause, function, *arguments, **options):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            function(*arguments, **options)
        assert tracemalloc.get_traced_memory()[1] < 40 * 2**20
    finally:
        tracemalloc.stop()


def test_the_limits_are_far_above_a_year_of_minutes_for_100_series():
    assert min(limits.MAX_CELLS, MAX_VALUES) > 9 * 100 * MINUTES_A_YEAR
    assert 9 * 100 * MINUTES_A_YEAR * len("1234.56,") < limits.MAX_BYTES
    assert MAX_SLOTS > 10 * MINUTES_A_YEAR


def test_a_huge_file(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    assert_refused_cheaply("limit of 4 GiB", read_trace, tmp_path / "huge.csv")


def test_a_file_that_unpacks_to_far_more(save):
    member = gzip.compress(b"2024-01-01,1\n" * 500_000)
    assert_refused_cheaply("200 times its size", read_trace, save(member * 5000, "big.csv.gz"))


@pytest.mark.parametrize("parts", [["table.csv"], ["[Content_Types].xml", "xl/worksheets/1.xml"]])
def test_an_archive_is_judged_by_its_unpacked_size(tmp_path, monkeypatch, parts):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in parts:
            archive.writestr(part, "1\n" * 100_000)
    assert_refused_cheaply("more than the limit", read_trace, tmp_path / "packed")


def test_too_many_columns_cells_or_bytes_in_a_line(save):
    wide = ",".join(["1"] * (limits.MAX_COLUMNS + 1)) + "\n"
    assert_refused_cheaply("limit of 10,000", read_trace, save(wide * 2))
    tall = ",".join(f"c{i}" for i in range(5000)) + "\n" + "1,2\n" * 200_000
    assert_refused_cheaply("500,000,000 cells", read_trace, save(tall))
    assert_refused_cheaply("line longer", read_trace, save("1," * 3_000_000))


def test_too_many_slots(save):
    path = save("time,v\n2024-01-01,1\n2024-01-02,2")
    assert_refused_cheaply("limit of 10,000,000 slots", read_trace, path, slot="1ms")


def test_too_many_links(save):
    names = ",".join(f"s{i}" for i in range(2001))
    save(f"{names}\n{','.join(['1'] * 2001)}\n")
    path = save('[prices]\nfile = "data.csv"\n[arrivals]\nfile = "data.csv"', "scenario.toml")
    with pytest.raises(InputError, match="number of links is 4,004,001"):
        load_scenario(path)


@pytest.mark.parametrize("options", [{}, {"fill": "zero"}, {"aggregate": "count", "slot": "1h"}])
@pytest.mark.parametrize("stray", ["0", "4000000000"])
def test_one_stray_date_makes_no_years_of_slots(save, options, stray):
    rows = [f"{1714557600 + 3600 * i},1" for i in range(4)]
    path = save(["time,v", *rows[:2], f"{stray},1", *rows[2:]])
    remedy = {"start": "2024-04-30"} if stray == "0" else {"end": "2024-05-03"}
    ((name, value),) = remedy.items()
    assert_refused_cheaply(f"row 4: .* {name}='{value}'", read_trace, path, **options)
    assert read_trace(path, **options, **remedy).values.tolist() == [[1]] * 4
