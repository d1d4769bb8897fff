"""Algorithm 2 against Algorithm 1, and its messages."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import make_agent
from cloudnet_env import InputError, Network, Scenario
from cloudnet_lab import compare


def play(scenario, name="mosp-distributed", **parameters):
    env = gym.make("CloudNet-v0", scenario=scenario, track_regret=False)
    agent = make_agent(name, env, **parameters)
    obs, _ = env.reset(seed=0)
    return advance(env, agent, obs, env.unwrapped.problem.horizon)[0], agent


def advance(env, agent, obs, slots):
    actions = []
    for _ in range(slots):
        actions.append(agent.act(obs))
        obs, *_, info = env.step(actions[-1])
        agent.observe(obs, info)
    return np.array(actions), obs


def sparse(seed, nodes=3, centers=4, metered=False, varying=False, horizon=30):
    rng = np.random.default_rng(seed)
    links = rng.uniform(10, 60, (nodes, centers)) * (rng.random((nodes, centers)) < 0.7)
    return Scenario.from_arrays(
        Network(links, rng.uniform(0, 2, links.shape), rng.uniform(20, 90, centers)),
        rng.uniform(-40 * metered, 3, (horizon, centers)),
        rng.uniform(0, 60, (horizon, nodes)),
        congestion=0.5 if metered else None,
        link_cost=rng.uniform(0, 2, (horizon, nodes, centers)) if varying else None,
    )


@pytest.mark.parametrize("case", ["iid", "diurnal"])
def test_it_equals_mosp_on_the_papers_cases(case):
    np.testing.assert_allclose(play(case)[0], play(case, "mosp")[0], rtol=0, atol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.builds(
        sparse,
        st.integers(0, 10**6),
        st.integers(1, 4),
        st.integers(1, 4),
        st.booleans(),
        st.booleans(),
    ),
    st.sampled_from([{}, {"steps": "decaying", "mu": 5}, {"restart": 7}]),
)
def test_it_equals_mosp_on_any_network(scenario, parameters):
    actions, agent = play(scenario, **parameters)
    expected, central = play(scenario, "mosp", **parameters)
    np.testing.assert_allclose(actions, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(agent.multipliers, central.multipliers, rtol=0, atol=1e-9)
    links = np.count_nonzero(scenario.network.link_capacity)
    assert agent.figures() == {"messages_sent": 30 * links, "messages_lost": 0}


def test_a_node_holds_only_its_own_links():
    scenario = sparse(1)
    _, agent = play(scenario)
    for node, row in zip(agent.nodes, scenario.network.link_capacity, strict=True):
        for value in vars(node).values():
            assert isinstance(value, float) or (value.base is None and len(value) == sum(row > 0))
    assert all(isinstance(v, float) for center in agent.centers for v in vars(center).values())


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_news_reaches_a_neighbour_just_as_late_as_the_delay(delay):
    network = Network([[500], [500]], [[1], [1]], [500])

    def flows_of_second_node(burst):
        arrivals = np.full((20, 2), 50.0)
        arrivals[5, 0] += burst
        scenario = Scenario.from_arrays(network, np.ones((20, 1)), arrivals)
        return play(scenario, alpha=0.05, mu=0.5, delay=delay)[0][:, 1]

    # The first node sends more in row 6, and its center announces that for row 7.
    assert np.flatnonzero(flows_of_second_node(0) != flows_of_second_node(30))[0] == 7 + delay


def test_losses_are_counted_and_seeded():
    scenario = sparse(2, 6, 6, horizon=200)
    actions, agent = play(scenario, loss=0.3)
    counts = agent.figures()
    assert counts["messages_lost"] / counts["messages_sent"] == pytest.approx(0.3, abs=0.03)
    np.testing.assert_array_equal(actions, play(scenario, loss=0.3)[0])
    assert (actions != play(scenario, loss=0.3, seed=1)[0]).any()
    assert not any(node.heard.any() for node in play(scenario, loss=1)[1].nodes)


def test_a_copy_keeps_the_messages_in_flight():
    env = gym.make("CloudNet-v0", scenario=sparse(3), track_regret=False)
    agent = make_agent("mosp-distributed", env, delay=3, loss=0.2)
    _, obs = advance(env, agent, env.reset(seed=0)[0], 10)
    twin = advance(copy.deepcopy(env), pickle.loads(pickle.dumps(agent)), obs, 20)[0]
    np.testing.assert_array_equal(twin, advance(env, agent, obs, 20)[0])


def test_a_comparison_lists_the_messages():
    result = compare("iid", ["mosp-distributed:delay=1"], 2, horizon=10, limit=False)
    assert result["mosp-distributed:delay=1"].estimate("messages_sent").mean == 1000


@pytest.mark.parametrize("parameters", [{"loss": 1.5}, {"loss": -1}, {"delay": 0.5}, {"seed": -1}])
def test_bad_options_are_refused(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        play("iid", **parameters)


def test_a_saved_state_keeps_the_messages_in_flight():
    env = gym.make("CloudNet-v0", scenario=sparse(3), track_regret=False)
    agent, fresh = (make_agent("mosp-distributed", env, delay=3, loss=0.2) for _ in range(2))
    _, obs = advance(env, agent, env.reset(seed=0)[0], 10)
    fresh.load_state(json.loads(json.dumps(agent.state())))
    twin = advance(copy.deepcopy(env), fresh, obs, 20)[0]
    np.testing.assert_array_equal(twin, advance(env, agent, obs, 20)[0])
    assert fresh.figures() == agent.figures()


def test_a_state_fits_other_capacities_but_not_other_links():
    def played(links):
        network = Network([links], [[1, 1]], [9, 9])
        return play(Scenario.from_arrays(network, [[1, 2]] * 3, [[4]] * 3))[1]

    saved, wider = played([9, 9]), played([20, 1])
    wider.load_state(saved.state())
    assert np.array_equal(wider.multipliers, saved.multipliers)
    with pytest.raises(InputError, match="link"):
        played([9, 0]).load_state(saved.state())
