"""Each harder scenario has the feature that it is named for."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudnet_env import CloudNetEnv, InputError, make_scenario
from cloudnet_lab import compare

WITH_FLOOR = ["flash-crowd", "regime-change", "time-zones"]
NAMES = [*WITH_FLOOR, "price-spikes", "adversary"]


@settings(max_examples=40)
@given(st.sampled_from(NAMES), st.integers(1, 260), st.integers(1, 4), st.integers(1, 4))
def test_any_size_draws_by_its_seed_and_survives_pickling(name, horizon, nodes, centers):
    scenario = make_scenario(name, horizon=horizon, mapping_nodes=nodes, data_centers=centers)
    copied = pickle.loads(pickle.dumps(scenario))
    for key, width in [("prices", centers), ("arrivals", nodes)]:
        drawn = scenario.draw(3).series[key]
        assert drawn.shape == (horizon, width)
        assert np.array_equal(drawn, copied.draw(3).series[key])
        assert not np.array_equal(drawn, scenario.draw(4).series[key])


@pytest.mark.parametrize("name", NAMES)
def test_a_floor_is_given_only_where_price_noise_is_independent(name):
    episode = make_scenario(name).draw(0)
    assert (episode.mean_prices is not None) == (name in WITH_FLOOR)
    if name in WITH_FLOOR:
        noise = episode.series["prices"] - episode.mean_prices
        assert abs(noise.mean()) < 0.02
        assert abs(np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1]) < 0.05


def test_crowds_overload_the_network_for_a_while():
    episode = make_scenario("flash-crowd").draw(0)
    crowded = episode.series["arrivals"] > 230
    assert np.count_nonzero(np.diff(crowded.any(1).astype(int)) == 1) == 4
    assert crowded.sum(1).max() == 3
    assert 0 < np.count_nonzero(episode.per_slot.shortfall) < 60


def test_the_regime_changes_level_peak_and_cheapest_center():
    series = make_scenario("regime-change").draw(0).series
    before, after = (
        {name: values[span].reshape(8, 24, 10).mean(0) for name, values in series.items()}
        for span in (slice(0, 192), slice(304, 496))
    )
    assert (before["arrivals"].mean(), after["arrivals"].mean()) == pytest.approx((80, 105), abs=1)
    peaks = before["arrivals"].sum(1).argmax(), 304 + after["arrivals"].sum(1).argmax()
    assert (peaks[1] - peaks[0]) % 24 in (7, 8, 9)
    assert before["prices"].mean(0).argmin() == after["prices"].mean(0).argmax()


def test_spikes_go_both_ways_and_last():
    prices = make_scenario("price-spikes").draw(0).series["prices"]
    high = prices > 600
    assert prices.min() < -200 and prices.max() > 3000
    assert 0.55 < high[1:][high[:-1]].mean() < 0.8


def test_time_zones_peak_at_different_hours():
    arrivals = make_scenario("time-zones", horizon=480).draw(0).series["arrivals"]
    phases = np.unwrap(np.angle(np.fft.rfft(arrivals, axis=0)[20]))
    assert -np.diff(phases) * 24 / (2 * np.pi) == pytest.approx(1.2, abs=0.2)


def test_the_adversary_answers_the_last_action_within_bounds():
    env = CloudNetEnv("adversary", horizon=5)
    flows, served = np.zeros((10, 10)), np.zeros(10)
    flows[0], served[3] = 100, 100
    seen = []
    for first in (np.zeros(110), np.append(flows, served)):
        env.reset(seed=0)
        seen.append([env.step(action)[0] for action in (first, np.zeros(110))])
    (idle, after_idle), (busy, after_busy) = seen
    # It cannot see the action of the slot that it picks.
    assert all(np.array_equal(idle[key], busy[key]) for key in ("prices", "arrivals"))
    assert np.flatnonzero(after_busy["prices"] > 2).tolist() == [3]
    assert np.flatnonzero(after_busy["arrivals"] < 100).tolist() == [0]
    for obs in (after_idle, after_busy):
        assert np.abs(obs["prices"] - 2).max() <= 1 and np.abs(obs["arrivals"] - 100).max() <= 50


def test_the_adversarys_reports_say_that_slots_differ(tmp_path):
    result = compare("adversary", ["mosp", "greedy"], seeds=1, horizon=20)
    assert "met different slots" in (result.save(tmp_path / "a") / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="no future"):
        compare("adversary", ["hindsight"], horizon=20)


def in_place(drawn, action, queues):
    drawn["arrivals"] *= -1
    return {}


@pytest.mark.parametrize(
    ("adversary", "cause"),
    [
        (lambda drawn, *_: {"arrivals": -drawn["arrivals"]}, "arrivals must not be negative"),
        (in_place, "arrivals must not be negative"),
        (lambda *_: {"prices": -1.0}, "needs prices of 0 or more"),
        (lambda *_: {"prices": np.nan}, "prices must be finite"),
        (lambda *_: {"prices": [1, 2]}, r"shape \(10,\), not \(2,\)"),
        (lambda *_: {"price": 1.0}, "Did you mean 'prices'"),
        (lambda *_: None, "must be a mapping"),
    ],
)
def test_an_adversarys_pick_is_checked(adversary, cause):
    env = CloudNetEnv(replace(make_scenario("iid", horizon=3), adversary=adversary))
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"adversary's pick for slot 1: .*{cause}"):
        env.step(np.zeros(110))


def test_an_adversary_may_give_one_number_and_cannot_reach_the_queues():
    def adversary(drawn, action, queues):
        queues[:] = 0
        return {"arrivals": 7}

    env = CloudNetEnv(replace(make_scenario("iid", horizon=3), adversary=adversary))
    env.reset(seed=0)
    assert [env.step(np.zeros(110))[4]["backlog"] for _ in range(2)] == [70, 140]
