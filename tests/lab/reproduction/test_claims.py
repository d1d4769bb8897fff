"""Each claim on made-up runs, just on either side of what its words mean."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from cloudnet_lab.reproduction.claims import CLAIMS

T = 192
MOSP, SLOW, FAST = "mosp", "odg:mu=0.5", "odg:mu=1"
# For each claim: the values of agents under which it holds, and then those under which it fails.
# Whatever is not given is 100.
BOTH = {
    "MOSP costs less than ODG(0.5)": [{(SLOW, "cost"): 101}, {(SLOW, "cost"): 99}],
    "MOSP costs less than ODG(1)": [{(FAST, "cost"): 101}, {(FAST, "cost"): 99}],
    "MOSP's fit is similar to ODG(1)'s": [
        {(MOSP, "fit"): 199, (SLOW, "fit"): 1},
        {(MOSP, "fit"): 201},
        {(MOSP, "fit"): 49},
    ],
}
CASE_1 = {
    **{
        f"MOSP costs slightly more than {other}": [
            {(other, "cost"): 92},
            {(other, "cost"): 90},
            {(other, "cost"): 101},
        ]
        for other in ("per-slot", "offline")
    },
    "MOSP's regret grows much less than ODG(0.5)'s": [
        {(SLOW, "growth"): 201},
        {(SLOW, "growth"): 199, (SLOW, "regret"): 999},
    ],
    "MOSP's regret grows much less than ODG(1)'s": [
        {(FAST, "growth"): 201},
        {(FAST, "growth"): 199, (FAST, "regret"): 999},
    ],
    "ODG(1)'s fit is below ODG(0.5)'s": [{(FAST, "fit"): 99}, {(SLOW, "fit"): 99}],
    "ODG(0.5)'s regret is below ODG(1)'s": [{(SLOW, "regret"): 99}, {(FAST, "regret"): 99}],
    "MOSP has much less regret than ODG(1), at its fit": [
        {(FAST, "regret"): 201, (MOSP, "fit"): 51},
        {(FAST, "regret"): 199},
        {(FAST, "regret"): 201, (FAST, "fit"): 49},
    ],
}
CASE_2 = {
    "MOSP costs less than per-slot": [{("per-slot", "cost"): 101}, {("per-slot", "cost"): 99}],
    "MOSP's regret grows less than ODG(0.5)'s": [
        {(MOSP, "growth"): -101, (SLOW, "growth"): -100},
        {(SLOW, "growth"): 99},
    ],
    "MOSP's regret grows less than ODG(1)'s": [{(FAST, "growth"): 101}, {(FAST, "growth"): 99}],
    "MOSP's regret falls": [
        {(MOSP, "growth"): -1, ("per-slot", "growth"): 0},
        {(MOSP, "growth"): 1, ("per-slot", "growth"): 0},
    ],
    "Per-slot's cost above offline is not small": [
        {("per-slot", "cost"): 111},
        {("per-slot", "cost"): 109},
    ],
    **{
        f"{name}'s fit stops growing": [{(label, "late fit"): 109}, {(label, "late fit"): 111}]
        for name, label in (("MOSP", MOSP), ("ODG(0.5)", SLOW), ("ODG(1)", FAST))
    },
    "MOSP's fit is much below ODG(0.5)'s": [{(SLOW, "fit"): 201}, {(SLOW, "fit"): 199}],
    **{
        f"MOSP beats {name} in both regret and fit": [
            {(label, "regret"): 101, (label, "fit"): 101},
            {(label, "regret"): 99, (label, "fit"): 101},
            {(label, "regret"): 101, (label, "fit"): 99},
        ]
        for name, label in (("ODG(0.5)", SLOW), ("ODG(1)", FAST))
    },
}
CASES = {"iid": BOTH | CASE_1, "diurnal": BOTH | CASE_2}


def runs(values, mosp=MOSP):
    """Three runs of each agent. The first half of every curve is wild, and must not count."""

    def agent(label):
        value = {
            n: values.get((label, n), 100) for n in ("cost", "regret", "fit", "growth", "late fit")
        }
        start = np.full(T // 2, 1e4 * len(label))
        curves = {
            "regret": np.r_[start, np.full(T // 2, value["growth"])].cumsum(),
            "fit": np.r_[start, np.repeat([100, value["late fit"]], T // 4)],
        }
        measures = {"mean_cost": value["cost"], "regret": value["regret"], "fit": value["fit"]}
        scale = np.array([0.9, 1, 1.1])
        return SimpleNamespace(
            measures={name: scale * each for name, each in measures.items()},
            curves={name: np.outer(scale, curve) for name, curve in curves.items()},
        )

    labels = MOSP, SLOW, FAST, "per-slot", "offline"
    return {mosp if label == MOSP else label: agent(label) for label in labels}


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: f"{claim.case}: {claim.text}")
@pytest.mark.parametrize("mosp", [MOSP, "mosp:mu=2"])
def test_a_claim_holds_and_fails_as_its_words_say(claim, mosp):
    verdicts = [claim.judge(runs(v, mosp), mosp).verdict for v in CASES[claim.case][claim.text]]
    assert verdicts[0] == "holds" and set(verdicts[1:]) == {"fails"}


def test_every_claim_is_made_once_and_counted_in_its_group():
    assert sorted((claim.case, claim.text) for claim in CLAIMS) == sorted(
        (case, text) for case, texts in CASES.items() for text in texts
    )
    assert Counter(claim.group for claim in CLAIMS) == {"mosp": 13, "fit": 6, "others": 5}
