import os
import pickle
import threading
from contextlib import closing

import pytest

from agents import Greedy
from cloudnet_env import InputError, make_scenario
from cloudnet_env.errors import CloudNetError
from cloudnet_lab import compare
from cloudnet_lab.running.workers import LocalWorkers, packed

SMALL = {"horizon": 4, "mapping_nodes": 2, "data_centers": 2, "seeds": 2, "workers": 2}


def test_an_error_keeps_its_text_and_where_it_can_its_class():
    class TwoArgumentsError(Exception):
        def __init__(self, slot, why):
            super().__init__(f"slot {slot}: {why}")

    class PrefixedError(Exception):
        def __init__(self, why):
            super().__init__(f"slot 3: {why}")

    def fails(make):
        def work():
            raise make()

        return pool.submit(work).exception()

    def holds_a_lock():
        error = ValueError("empty")
        error.lock = threading.Lock()
        return error

    with closing(LocalWorkers(1)) as pool:
        found = [
            fails(lambda: TwoArgumentsError(3, "empty")),
            fails(lambda: PrefixedError("empty")),
            fails(lambda: KeyError("empty")),
            fails(holds_a_lock),
        ]
    assert [(type(error), str(error)) for error in found] == [
        (TwoArgumentsError, "slot 3: empty"),
        (PrefixedError, "slot 3: empty"),
        (KeyError, "'empty'"),
        (CloudNetError, "ValueError: empty"),
    ]


def test_a_dead_worker_is_reported_as_one():
    class Dies(Greedy):
        def act(self, obs):
            os._exit(1)

    with pytest.raises(CloudNetError, match="worker process died while it played seed 0"):
        compare("iid", [Dies], **SMALL)


def test_a_parameter_that_cannot_be_sent_is_named():
    class Logs(Greedy):
        def __init__(self, problem, lock):
            super().__init__(problem)

    with pytest.raises(InputError, match="Parameter lock of agent 'a' cannot be sent"):
        compare("iid", {"a": (Logs, {"lock": threading.Lock()})}, **SMALL)


def test_a_scenarios_arrays_are_read_only_in_a_worker_too():
    arrived = pickle.loads(packed(make_scenario("iid"), "It"))
    assert not arrived.network.link_cost.flags.writeable
