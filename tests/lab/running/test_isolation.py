import random
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from agents import MOSP, Agent
from cloudnet_env import InputError
from cloudnet_lab import compare

SMALL = {"horizon": 6, "mapping_nodes": 2, "data_centers": 2, "limit": False}
DEFAULT, GLOBAL = np.ones(1), [1.0]


class Grows(Agent):
    """Plays a level that it raises in place in every slot."""

    def level(self):
        return self.w

    def act(self, obs):
        level = self.level()
        level[0] += 1
        return np.full(self.problem.action_size, level[0])


class Given(Grows):
    def __init__(self, problem, w=DEFAULT):
        super().__init__(problem)
        self.w = w


class Nested(Given):
    def level(self):
        return self.w["level"]


class OnClass(Grows):
    w = np.ones(1)


class Aliased(Grows):
    start = np.ones(1)

    def __init__(self, problem):
        super().__init__(problem)
        self.w = self.start


class Holder(Grows):
    model = SimpleNamespace(w=[1.0])

    def level(self):
        return self.model.w


class Inherits(OnClass): ...


@pytest.mark.parametrize(
    "agent",
    [
        (Given, {"w": np.ones(1)}),
        (Given, {"w": [1.0]}),
        (Nested, {"w": {"level": [1.0], "lock": threading.Lock()}}),
        *(Given, OnClass, Aliased, Holder, Inherits),
    ],
)
def test_every_run_starts_from_the_same_state(agent):
    result = compare("iid", {"a": agent, "b": agent}, seeds=2, **SMALL)
    for label in "ab":
        assert result[label].served[:, 0].tolist() == [2, 3, 4, 5, 6, 7]
    assert bool(result.notes) == ("lock" in str(agent))


class Noisy(MOSP):
    batch_over = ()

    def __init__(self, problem, rng):
        super().__init__(problem)
        self.rng = rng

    def act(self, obs):
        return self.rng.uniform(0, 9, (*obs["slot"].shape[:-1], self.problem.action_size))


def test_a_random_generator_gives_the_same_run_alone_and_beside_others():
    agents = {"a": (Noisy, {"rng": np.random.default_rng(0)})}
    together, alone = (compare("iid", agents, seeds, **SMALL)["a"] for seeds in (3, [2]))
    assert together.measures["score"][2] == alone.measures["score"][0]


class UsesGlobal(Grows):
    def level(self):
        return GLOBAL


class Counts(OnClass):
    runs = 0

    def reset(self):
        type(self).runs += 1


class Calls(Given):
    def level(self):
        return self.w()


def remembers():
    return remembers.kept


remembers.kept = [1.0]


@pytest.mark.parametrize("method", [random.Random(0).random, iter(range(99)).__next__])
def test_a_built_in_method_gets_its_own_object_and_a_callback_does_not(method):
    class Draws(Grows):
        def __init__(self, problem, draw, log):
            super().__init__(problem)
            self.draw, self.log = draw, log

        def level(self):
            self.log(value := self.draw())
            return [value]

    log = []
    compare("iid", [(Draws, {"draw": method, "log": log.append})], seeds=2, **SMALL)
    assert len(set(log)) == 6 and log[:6] == log[6:]


def enclosing():
    kept = [1.0]
    return lambda: kept


@pytest.mark.parametrize(
    ("agent", "name"),
    [
        (UsesGlobal, "GLOBAL"),
        (Counts, "Counts.runs"),
        ((Calls, {"w": enclosing()}), "kept"),
        ((Calls, {"w": lambda kept=[1.0]: kept}), "<lambda>'s default kept"),
        ((Calls, {"w": remembers}), "remembers.kept"),
    ],
)
def test_state_that_cannot_be_copied_is_named(agent, name):
    assert f"a: its runs share {name}," in str(compare("iid", {"a": agent}, seeds=2, **SMALL))


def test_a_generator_is_refused_and_a_read_only_parameter_is_not_copied():
    with pytest.raises(InputError, match="w of Given is a generator"):
        compare("iid", [(Given, {"w": (level for level in [1.0])})], **SMALL)

    class Trusted(Given):
        read_only = ("w",)

    level = [1.0]
    compare("iid", [(Trusted, {"w": level})], seeds=1, **SMALL)
    assert level == [7]
