import math
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudnet_env import InputError
from cloudnet_env.scenario_file.dispatch import quantities as q

HOUR = 3_600_000_000


@pytest.mark.parametrize(
    ("parse", "spellings", "value"),
    [
        (q.share, ["40", "40%", " 40 % ", "0.4", ".4", "0,4", 40, 0.4], 0.4),
        (q.share, ["0.4%"], 0.004),
        (q.share, ["100", "100%"], 1),
        (q.headroom, ["0", "0%", 0], 0),
        (q.headroom, ["150", "150%"], 1.5),
        (q.mean_power, ["3MW", "3 MW", "3000kW", "3mw", "0.003GW", "3e6W", "3,0 MW"], 3),
        (q.capacity, ["unlimited", "inf", math.inf], math.inf),
        (q.length, ["1.5h", "90min", "90 m", "1,5 hours", timedelta(minutes=90)], 1.5 * HOUR),
        (q.length, ["0", "0h", 0], 0),
        (q.milliseconds, ["70", "70ms", "0.07s", 70], 70),
    ],
)
def test_spellings_agree(parse, spellings, value):
    assert [parse(each) for each in spellings] == pytest.approx([value] * len(spellings))


@pytest.mark.parametrize(
    ("parse", "text", "question"),
    [
        (q.share, "1", "1% or 100%"),
        (q.headroom, "1.3", "1.3% or 130% or 30%"),
        (q.share, "140%", "at most 100%"),
        (q.share, "-5%", "0 or more"),
        (q.share, math.nan, "finite"),
        (q.share, True, "a percentage"),
        (q.mean_power, "3", "3MW or 3kW"),
        (q.mean_power, "3MWh", "an energy"),
        (q.mean_power, "3,000kW", "thousands"),
        (q.mean_power, "3.000 kW", "thousands"),
        (q.mean_power, "0MW", "above 0"),
        (q.length, "24", "24h or 24min"),
        (q.length, "1M", "a length of time"),
        (q.length, "1h30m", "a length of time"),
        (q.milliseconds, "5km", "a latency"),
    ],
)
def test_what_may_be_misread_is_asked_about(parse, text, question):
    with pytest.raises(InputError, match=question):
        parse(text)


@given(st.text("0123456789.,e-+ %hMWkmsinf", max_size=8) | st.floats() | st.integers())
def test_any_input_gives_a_number_of_0_or_more_or_a_clear_error(value):
    for parse in (q.share, q.headroom, q.capacity, q.length, q.milliseconds, q.plain_number):
        try:
            assert parse(value) >= 0
        except InputError:
            continue
