"""What the core asks of a problem."""

import numpy as np
import pytest
from playing import small_arrays

from cloudnet_env import CloudNetEnv, CloudProblem, InputError, Scenario
from cloudnet_env.scenario import Recording
from cloudnet_lab import compare

ARRAYS = small_arrays()


def scenario_of(cls):
    series = {name: ARRAYS[name] for name in ("prices", "arrivals")}
    return Scenario("own", cls(ARRAYS["network"], 12), Recording(series))


class Doubled(CloudProblem):
    def cost(self, action, slot):
        return 2 * super().cost(action, slot)


class Padded(CloudProblem):
    def constraint(self, action, slot):
        return super().constraint(action, slot) + 1


@pytest.mark.parametrize("cls", [Doubled, Padded])
@pytest.mark.parametrize("name", ["per_slot", "static", "offline", "hindsight"])
def test_no_optimum_of_the_parent_stands_for_a_subclass_with_other_functions(cls, name):
    with pytest.raises(InputError, match=f"{cls.__name__} overrides co.*another problem"):
        getattr(scenario_of(cls).draw(), name).action(0)


def test_such_a_subclass_still_plays_without_regret():
    envs = [CloudNetEnv(scenario_of(cls), track_regret=False) for cls in (Doubled, CloudProblem)]
    costs = [env.reset() and env.step(np.ones(8))[4]["cost"] for env in envs]
    assert costs[0] == 2 * costs[1]


def test_a_subclass_that_changes_the_coefficients_has_the_right_optima():
    class Dearer(CloudProblem):
        def energy(self, prices):
            return super().energy(3 * prices)

    same = Scenario.from_arrays(**ARRAYS | {"prices": 3 * ARRAYS["prices"]})
    own, plain = (compare(s, ["mosp"])["mosp"].measures for s in (scenario_of(Dearer), same))
    assert own["regret"] == pytest.approx(plain["regret"])
