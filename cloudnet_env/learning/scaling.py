"""Between a scenario's own units and the numbers near 1 that a neural network needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cloudnet_env.checks import Array, checked_array, checked_number
from cloudnet_env.cloud import CloudProblem
from cloudnet_env.errors import InputError
from cloudnet_env.learning.seen import SeenSlots
from cloudnet_env.network import Network
from cloudnet_env.problem import Observation, Problem
from cloudnet_env.scenario import Scenario

Features = NDArray[np.float32]

# Saved policies rely on `features` and `real_action`. To change either is to change their format.
FEATURE_LIMIT = 10.0
ENDING_SLOTS = 8.0

# Far from the seeds on which agents are compared, which count up from 0.
SCALING_SEED = 2**40
SCALING_SLOTS = 2000
SLOTS_PER_DAY = 24
NETWORK_ARRAYS = ("link_capacity", "link_cost", "center_capacity")


@dataclass(frozen=True, eq=False, repr=False)
class Scaling:
    """The typical sizes of one scenario. Make it with `Scaling.of`.

    A change of the unit of work or of money changes nothing that a learner sees. Every method
    takes leading batch axes.

    Attributes:
        center, spread: for each series that a slot reveals, its mean and its scale.
        share: the part of each edge's capacity that the action 0 stands for.
        load: (J + K,) the work that passes each node and center in a typical slot.
        day: slots in the clock's period, or 0 for no clock.
        baseline: about the score of always playing the action 0.
        reward_unit: the money that a reward of 1 stands for.
        backlog_value, backlog_rate: what a waiting unit stands to cost, and how much more for each
            slot that is left.
        seen: the recorded slots that these sizes were measured on.
    """

    network: Network
    center: Mapping[str, Array]
    spread: Mapping[str, Array]
    share: Array
    load: Array
    day: float
    baseline: float
    reward_unit: float
    backlog_value: float
    backlog_rate: float
    seen: SeenSlots = field(default_factory=SeenSlots)

    @classmethod
    def of(cls, scenario: Scenario, centered: bool = False) -> "Scaling":
        """Measure a recording, or a random scenario's draws from a seed kept for this.

        A recording gets no clock, as a window of it may start at any hour.

        Args:
            centered: make the action 0 carry the mean load, in place of half of every capacity.
                That is a far better start, but only for a learner that explores close to it.
        """
        if not isinstance(scenario, Scenario):
            raise InputError(f"Scaling.of takes what make_scenario gives, not {scenario!r}")
        network, problem = scenario.network, scenario.problem
        series = _sample(scenario)
        center = {name: values.mean(0) for name, values in series.items()}
        spread = {k: _positive(abs(v).mean(0) / 4 + v.std(0)) for k, v in series.items()}

        even = _even_share(network, center["arrivals"])
        carrying = even * network.capacity
        served = network.split(carrying)[1]
        work = float(_positive(served.sum()))
        # The cost of one more unit of work, if it is spread as the rest is.
        marginal = float(abs(problem.gradient(carrying, center)) @ carrying) / work
        slot_value = work * (marginal + problem.holding_cost or problem.leftover_cost or 1.0)

        if centered:
            # Backlog is brief, and costs what it takes to serve it, with a margin for haste.
            share, value, rate = even, min(1.25 * marginal, problem.leftover_cost), 0.0
        else:
            # Backlog grows and stays. At half the holding cost, steady growth earns a steady
            # reward, so the trend over an episode does not drown what the actions did.
            share, value = np.full(even.shape, 0.5), problem.leftover_cost
            rate = problem.holding_cost / 2
        middle = share * network.capacity
        growth = float(np.maximum(problem.constraint(middle, center), 0.0).sum())
        waiting = growth * (value + rate * problem.horizon)
        return cls(
            network,
            center,
            spread,
            share,
            _positive(np.concatenate((center["arrivals"], served))),
            day=0 if scenario.recorded else SLOTS_PER_DAY,
            baseline=float(problem.cost(middle, center)) + waiting,
            reward_unit=slot_value + waiting / 4,
            backlog_value=value,
            backlog_rate=rate,
            seen=SeenSlots.of(scenario),
        )

    def __deepcopy__(self, memo: object) -> "Scaling":
        return self

    def check(self, problem: Problem) -> None:
        """Raise `InputError` unless `problem` has the network that these sizes belong to."""
        if not isinstance(problem, CloudProblem):
            raise InputError("A learned policy and its scaling work on cloud networks only.")
        mine, theirs = self.network, problem.network
        if mine.link_capacity.shape != theirs.link_capacity.shape:
            fault = "it has {} nodes and {} centers, not {} and {}".format(
                *mine.link_capacity.shape, *theirs.link_capacity.shape
            )
        elif changed := _differences(mine, theirs):
            fault = f"the two differ in {', '.join(changed)}"
        elif self.center.keys() != problem.slot_shapes.keys():
            fault = "link costs vary by slot in only one of the two"
        else:
            return
        raise InputError(
            f"This policy or scaling was made for another network: {fault}. Use the scenario, "
            "sizes and network_seed that it was made for, or train a policy on this network."
        )

    def action_space(self) -> spaces.Box:
        """[−1, 1] for each edge."""
        return spaces.Box(-1.0, 1.0, self.share.shape, np.float32)

    def observation_space(self) -> "FeatureSpace":
        """The space of `features`."""
        size = sum(values.size for values in self.center.values()) + len(self.load)
        space = FeatureSpace(-FEATURE_LIMIT, FEATURE_LIMIT, (size + 1 + 2 * bool(self.day),))
        space.scaling = self
        return space

    def real_action(self, action: Array) -> Array:
        """A rising curve on each edge: −1 is idle, 0 is its `share` s, and +1 is its capacity.

        x = x̄ · s(1 + a) / (s(1 + a) + (1 − s)(1 − a)), which is a straight line for s = ½.
        """
        clipped = np.clip(action, -1.0, 1.0)
        busy = self.share * (1 + clipped)
        return self.network.capacity * (busy / (busy + self._spare * (1 - clipped)))

    @cached_property
    def _spare(self) -> Array:
        return 1 - self.share

    def features(self, observation: Observation, problem: Problem) -> Features:
        """The last slot's series, the queues, how near the end is, and the clock."""
        played, horizon = observation["slot"], problem.horizon
        flat = (*played.shape[:-1], -1)
        # Before slot 1 nothing has been seen, and the mean is a better guess than 0.
        parts = [
            np.arcsinh((observation[name] - center) / self.spread[name]).reshape(flat)
            * (played > 0)
            for name, center in self.center.items()
        ]
        parts.append(np.log1p(2 * observation["queues"] / self.load))
        parts.append(np.exp(np.minimum(played - horizon, 0) / ENDING_SLOTS))
        if self.day:
            angle = 2 * np.pi / self.day * played
            parts += [np.sin(angle), np.cos(angle)]
        joined = np.concatenate(parts, axis=-1)
        return np.clip(joined, -FEATURE_LIMIT, FEATURE_LIMIT).astype(np.float32)

    def debt(self, observation: Observation, problem: Problem) -> Any:
        """The potential: what the backlog stands to cost. It is 0 at the start and at the end."""
        left = problem.horizon - observation["slot"][..., 0]
        each = self.backlog_value + self.backlog_rate * left
        return observation["queues"].sum(-1) * each * (left > 0)

    def shaped(self, reward: Any, debt_before: Any, debt_after: Any) -> Any:
        """The reward, charged for the growth of `debt`, and then centred and scaled.

        The charges of an episode cancel, so its return is T · (baseline − score) / reward_unit.
        """
        return (reward + debt_before - debt_after + self.baseline) / self.reward_unit

    def to_json(self) -> dict[str, Any]:
        """Plain data, from which `from_json` makes an exact copy."""
        network = self.network
        return {
            "network": {name: getattr(network, name).tolist() for name in NETWORK_ARRAYS}
            | {"node_names": list(network.node_names), "center_names": list(network.center_names)},
            "center": {name: values.tolist() for name, values in self.center.items()},
            "spread": {name: values.tolist() for name, values in self.spread.items()},
            "share": self.share.tolist(),
            "load": self.load.tolist(),
            "day": self.day,
            "baseline": self.baseline,
            "reward_unit": self.reward_unit,
            "backlog_value": self.backlog_value,
            "backlog_rate": self.backlog_rate,
            "seen": self.seen.to_json(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Scaling":
        """The inverse of `to_json`. It checks every figure."""
        network = Network(**data["network"])
        problem = CloudProblem(network, 1, link_cost_varies="link_cost" in data["center"])
        shapes = problem.slot_shapes.items()
        center = {k: checked_array(k, data["center"][k], shape, signed=True) for k, shape in shapes}
        spread = {k: checked_array(k, data["spread"][k], shape) for k, shape in shapes}
        share = checked_array("share", data["share"], (problem.action_size,))
        load = checked_array("load", data["load"], (problem.constraint_size,))
        if not all((values > 0).all() for values in (*spread.values(), load, share, 1 - share)):
            raise InputError("spread and load must be above 0, and share between 0 and 1")
        return cls(
            network,
            center,
            spread,
            share,
            load,
            checked_number("day", data["day"]),
            float(data["baseline"]),
            checked_number("reward_unit", data["reward_unit"], positive=True),
            checked_number("backlog_value", data["backlog_value"]),
            checked_number("backlog_rate", data["backlog_rate"]),
            SeenSlots.from_json(data["seen"]),
        )


class FeatureSpace(spaces.Box):
    """A `Box` that knows its scaling. Learners keep their spaces, so a model knows it too."""

    scaling: Scaling


def _sample(scenario: Scenario) -> dict[str, Array]:
    rng = np.random.default_rng(SCALING_SEED)
    count = 1 if scenario.recorded else min(50, -(-SCALING_SLOTS // scenario.horizon))
    draws = [scenario.draw(rng).series for _ in range(count)]
    return {k: np.concatenate([draw[k] for draw in draws]) for k in scenario.problem.slot_shapes}


def _even_share(network: Network, arrivals: Array) -> Array:
    """Each node spreads its arrivals over its links by capacity, and centers serve what comes.

    It takes no account of costs, so whatever a policy knows of them it has learned.
    """
    links = network.link_capacity
    # The margins leave every edge room to move both ways.
    sending = np.clip(arrivals / _positive(links.sum(1)), 1e-6, 0.9)[:, None]
    serving = np.clip((sending * links).sum(0) / _positive(network.center_capacity), 1e-6, 0.9)
    return network.join(np.broadcast_to(sending, links.shape), serving)


def _positive(sizes: Array) -> Array:
    """Sizes to divide by. A 0 takes the largest of the others, which has the right unit."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _differences(mine: Network, theirs: Network) -> list[str]:
    changed = [
        name
        for name in NETWORK_ARRAYS
        if not np.allclose(getattr(mine, name), getattr(theirs, name), rtol=1e-9, atol=0)
    ]
    # Names tell alike centers apart, but a network that was given none may stand for any.
    unnamed = Network(mine.link_capacity, mine.link_cost, mine.center_capacity)
    for name in ("node_names", "center_names"):
        if len({getattr(network, name) for network in (mine, theirs, unnamed)}) == 3:
            changed.append(name)
    return changed
