"""Work that was moved but was not there: its amounts, worked on paper, and when they are told."""

import numpy as np
import pytest

from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.dynamics import Dynamics
from cloudnet_lab.running.runner import Job, play
from cloudnet_lab.running.spec import AgentSpec


def tallied(scenario, actions):
    dynamics, tally, episode = Dynamics(scenario.problem), scenario.problem.tally(), scenario.draw()
    for slot, action in enumerate(actions):
        observation, _, info = dynamics.advance(np.array(action, float), episode.slot(slot))
        tally.add(observation, info)
    return tally.totals()


def totals(scenario, agent, seeds=(0,)):
    jobs = [Job(AgentSpec.of(agent), scenario.draw(seed)) for seed in seeds]
    return [run.totals for run in play(scenario, jobs, keep_curves=False)]


def one_center(prices, arrivals, capacity=20, **arguments):
    network = Network([[capacity]], [[0]], [capacity])
    return Scenario.from_arrays(network, np.c_[prices], np.c_[arrivals], 0.5, **arguments)


def test_only_paid_work_beyond_what_a_center_held_counts():
    scenario = one_center([5, -10, 5, -10, -1], [4, 1, 0, 2, 0])
    # Slot 2 holds 3 + 1 and is sent 5 more that are not there. Serving 9 earns 49.5, and serving
    # 4 would earn 32. Slot 3 is not paid, slot 4 serves real work, and slot 5 serves at a loss.
    found = tallied(scenario, [[4, 1], [6, 9], [0, 5], [2, 2], [0, 4]])
    assert found == pytest.approx({"phantom_work": 5, "phantom_income": 17.5 / 5})


def test_the_starting_queues_are_real_work():
    scenario = one_center([-10], [0], start_queues=[2, 3])
    assert tallied(scenario, [[2, 5]])["phantom_work"] == 0


@pytest.mark.parametrize("name", ["per-slot", "hindsight", "causal_floor"])
def test_a_paid_yardstick_says_so_with_the_amount(name):
    # Slot 2 serves −p / 2s = 1,000 for 500,000, where the 2 that arrived would earn 1,998.
    scenario = one_center([5, -1000], [0, 2], 5000, mean_prices=[[5], [-1000]])
    found = scenario.draw().totals(name)
    assert found["phantom_work"] == pytest.approx(998)
    assert found["phantom_income"] == pytest.approx(498_002 / 2)
    amount, explanation = scenario.problem.caveats(found)
    assert "249,001 a slot" in amount and "998 units" in amount
    assert "cloudnet savings" in explanation and "dispatch_scenario" in explanation


def test_a_negative_price_that_pays_for_real_work_needs_no_caveat():
    scenario = one_center([5, -1], [3, 3])
    for name in ("per-slot", "static", "hindsight"):
        assert scenario.problem.caveats(scenario.draw().totals(name)) == []
    assert one_center([5, 1], [3, 3]).draw().totals("per-slot") == {}
    with pytest.raises(InputError, match="Did you mean 'per-slot'"):
        scenario.draw().totals("per_slot")


@pytest.mark.parametrize("capacity", [1e6, 1e9, 1e15, 1e30])
@pytest.mark.parametrize("link_cost", [0, 1e-9])
def test_a_rule_that_floods_free_links_is_told_and_a_sane_one_is_not(capacity, link_cost):
    network = Network([[capacity] * 2], [[link_cost] * 2], [60, 60])
    rng = np.random.default_rng(0)
    scenario = Scenario.from_arrays(network, rng.uniform(1, 3, (12, 2)), rng.uniform(5, 9, (12, 1)))
    for agent in ("odg", "sdg", "learn-and-adapt"):
        assert "not there" in scenario.problem.caveats(*totals(scenario, agent))[0]
    for agent in ("greedy", "mosp-auto", "planner", "hindsight"):
        assert scenario.problem.caveats(*totals(scenario, agent)) == []


def test_an_overshoot_is_measured_beyond_what_waited():
    scenario = one_center([5, 5], [3, 4], 1000)
    assert tallied(scenario, [[0, 0], [107, 0]])["overshoot"] == 100
    assert tallied(scenario, [[0, 0], [0, 41]])["overshoot"] == 41
    assert tallied(scenario, [[0, 0], [0, 39]])["overshoot"] == 0


def test_the_papers_cases_gain_no_measure():
    assert tallied(make_scenario("iid", horizon=2), np.zeros((2, 110))) == {}


def test_a_batch_tallies_as_its_runs_do_alone():
    scenario = make_scenario("price-spikes", horizon=60)
    together = totals(scenario, "greedy", range(3))
    assert together == [totals(scenario, "greedy", [seed])[0] for seed in range(3)]
    assert any(found["phantom_income"] > 0 for found in together)
