"""Work that waits before slot 1, in every form that plays a cloud scenario."""

import gymnasium as gym
import numpy as np
import pytest
from playing import small_arrays

from cloudnet_env import CloudNetEnv, InputError, Network, Scenario, make_scenario
from cloudnet_lab import compare

START = [30.0, 0.0, 200.0, 5.0, 40.0]
SMALL = {"mapping_nodes": 3, "data_centers": 2, "horizon": 4}


@pytest.mark.parametrize("name", ["iid", "diurnal", "drift", "price-spikes", "adversary"])
def test_a_named_scenario_starts_from_them(name):
    env = CloudNetEnv(name, start_queues=START, **SMALL)
    obs, info = env.reset(seed=0)
    assert obs["queues"].tolist() == START and info["backlog"] == 275
    obs, _, _, _, info = env.step(np.zeros(8))
    assert obs["queues"] == pytest.approx(START + np.append(obs["arrivals"], [0, 0]))
    # The paper's constraint leaves q_1 out, and so does the fit.
    assert info["fit"] == pytest.approx(np.linalg.norm(obs["arrivals"]))


def test_hindsight_and_the_floor_serve_them():
    # 6 at the node and 2 at the center, over two slots: x = (3, 3) and y = (4, 4) cost 18 + 32p.
    scenario = Scenario.from_arrays(
        Network([[9]], [[1]], [9]),
        [[1], [1]],
        [[0], [0]],
        holding_cost=0,
        mean_prices=[[2], [2]],
        start_queues=[6, 2],
    )
    episode = scenario.draw()
    assert episode.hindsight_score == pytest.approx(50 / 2)
    assert episode.causal_floor == pytest.approx(82 / 2)
    assert not episode.per_slot.costs.any()


def test_only_a_window_from_slot_1_keeps_them():
    scenario = make_scenario(Scenario.from_arrays(**small_arrays()), start_queues=7)
    assert scenario.window(0, 5).problem.start_queues.tolist() == [7] * 5
    later = scenario.window(2, 5)
    assert not later.problem.start_queues.any() and not later.arguments["start_queues"]


def test_agents_that_read_the_queues_drain_them():
    scenario = Scenario.from_arrays(**small_arrays(horizon=60), start_queues=150)
    result = compare(scenario, ["planner", "greedy", "mosp-auto", "mosp"])
    left = {name: agent.measures["final_backlog"][0] for name, agent in result.agents.items()}
    assert left["planner"] < 75 and left["greedy"] < 75 and left["mosp"] > 300
    empty = compare(scenario, ["mosp-auto"], start_queues=0)["mosp-auto"].measures["final_backlog"]
    assert left["mosp-auto"] < empty[0] + 75
    above = [agent.measures["above_limit"][0] for agent in result.agents.values()]
    assert 0 < above[0] < min(above[1:])
    assert result.setting["start_queues"] == [150] * 5


@pytest.mark.parametrize("name", ["CloudNet-v0", "CloudNetRL-v0"])
def test_the_vector_form_agrees_with_single_copies_across_a_reset(name):
    native, single = (
        gym.make_vec(name, 2, vectorization_mode=mode, start_queues=START, **SMALL)
        for mode in ("vector_entry_point", "sync")
    )
    native.reset(seed=0), single.reset(seed=0), native.action_space.seed(0)
    for _ in range(9):
        action = native.action_space.sample()
        assert native.step(action)[1] == pytest.approx(single.step(action)[1])


@pytest.mark.parametrize(
    ("value", "cause"), [(-1, "not be negative"), ([1, 2], r"shape \(20,\)"), ("x", "real numbers")]
)
def test_bad_ones_are_refused(value, cause):
    with pytest.raises(InputError, match=f"start_queues must .*{cause}"):
        make_scenario("iid", start_queues=value)
