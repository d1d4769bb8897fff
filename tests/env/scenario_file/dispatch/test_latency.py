from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cloudnet_env import InputError
from cloudnet_env.scenario_file.dispatch.latency import read_latency

SITES = ["a", "b", "c"]
RIGHT = [[0, 12, 30], [14, 0, 50], [31, 52, 0]]


@pytest.fixture
def latency(save):
    def read(text, homes=None, **options):
        source = save(text) if isinstance(text, str) else text
        homes = homes or dict(zip(SITES, SITES, strict=True))
        return read_latency({"file": source, **options}, homes, SITES, Path(), "command")

    return read


@pytest.mark.parametrize(
    "source",
    [
        "from,a,b,c\na,1,12,30\nb,14,1,50\nc,31,52,1\n",
        ",C,x,A,B\nb,50,7,14,-\nx,7,7,7,7\nC,,7,31,52\na,30,7,,12\n",
        "Latency\n\nfrom;a;b;c\na;0,5;12,0;30\nb;14;1;50\nc;31;52;1\n",
        "from,a,b,c\na,1 ms,12 ms,30 ms\nb,14 ms,1 ms,50 ms\nc,31 ms,52 ms,1 ms\n",
        "from,a (ms),b (ms),c (ms)\na,1,12,30\nb,14,1,50\nc,31,52,1\n",
        "from,to,ms\na,b,12\na,c,30\nb,a,14\nb,c,50\nc,a,31\nc,b,52\n",
        "dst,src,rtt\nb,a,12\nc,a,30\na,b,14\nc,b,50\na,c,31\nb,c,52\n",
        "a,b,c,from,remarks\n1,12,30,a,new\n14,1,50,b,old\n31,52,1,c,old\n",
        pd.DataFrame(RIGHT, SITES, SITES).iloc[::-1, [1, 2, 0]],
    ],
)
def test_it_is_read_by_name_from_row_to_column(latency, source):
    np.testing.assert_array_equal(latency(source)[0], RIGHT)


def test_a_blank_is_no_route_and_is_told(latency):
    values, notes = latency("from,a,b,c\na,,,30\nb,14,,50\nc,31,52,\n")
    np.testing.assert_array_equal(values, [[0, np.inf, 30], *RIGHT[1:]])
    assert "1 route, such as 'a' to 'b'" in notes[-1]


@pytest.mark.parametrize(
    "text", ["from,a,b,c\na,,12,30\nb,,,50\nc,,,\n", "from,a,b,c\na,,,\nb,12,,\nc,30,50,\n"]
)
def test_one_triangle_holds_both_ways(latency, text):
    values, notes = latency(text)
    np.testing.assert_array_equal(values, [[0, 12, 30], [12, 0, 50], [30, 50, 0]])
    assert "both ways" in notes[-1]


def test_a_demand_has_its_own_row_or_else_its_homes(latency):
    text = "from,a,b,c\nb,14,1,50\nweb,5,6,7\n"
    values, _ = latency(text, {"web": "a", "batch": "b"})
    np.testing.assert_array_equal(values, [[0, 6, 7], [14, 0, 50]])


def test_seconds_are_asked_about_and_then_converted(latency):
    text = "from,a,b,z\na,0,0.012,0.03\nb,0.014,0,0.05\nz,0.031,0.052,0\n"
    with pytest.raises(InputError, match="--latency-unit s"):
        latency(text, rename="z=c")
    np.testing.assert_array_equal(latency(text, rename="z=c", unit="s")[0], RIGHT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,a,b\na,1,2\nb,3,1\nc,4,5\n", "no latencies to 'c'"),
        ("from,a,b,c\na,1,2,3\nb,3,1,4\n", "no latencies from 'c'"),
        ("from,a,b,c\na,1,-1,3\nb,3,1,4\nc,3,4,1\n", "row 2: the latency -1"),
        ("from,a,b,c\na,1,2,3\nb,3,1,4\nc,3,4,1\nb,9,1,4\n", "row 5: there is a second"),
        ("from,a,b,c\na,1,slow,3\nb,3,1,4\nc,3,4,1\n", "'slow'"),
        ("a,b,c\n1,2,3\n3,1,4\n3,4,1\n", "down its first column"),
        ("from,to,p50,p99\na,b,1,2\nb,a,3,4\n", "--latency-column p50"),
        ("a\nb\n", "no table of latencies"),
    ],
)
def test_a_faulty_table_is_refused(latency, text, cause):
    with pytest.raises(InputError, match=cause):
        latency(text)
