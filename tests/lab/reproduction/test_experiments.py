"""`cloudnet reproduce`: its runs, its verdicts and its files."""

import csv
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from agents import make_agent
from cloudnet_env import InputError, Scenario
from cloudnet_lab import compare, reproduce
from cloudnet_lab.cli import main
from cloudnet_lab.reporting.text import number
from cloudnet_lab.reproduction.claims import CLAIMS
from cloudnet_lab.reproduction.matching import StepScan


@pytest.fixture(scope="module")
def found():
    return reproduce(3)


def claim(case, text):
    return next(each for each in CLAIMS if (each.case, each.text) == (case, text))


def test_each_run_is_a_comparison_on_a_network_of_its_own(found):
    alone = compare("diurnal", ["mosp"], [2], network_seed=2, limit=False)
    np.testing.assert_array_equal(
        found.results["diurnal"]["mosp"].curves["regret"][2], alone["mosp"].curves["regret"][0]
    )


def test_the_matching_step_is_fitted_on_other_networks(found):
    mu = found.matches["iid"]["odg:mu=1"]
    agents = [f"mosp:mu={mu}", "odg:mu=1", "mosp:mu=1.0"]
    others = [compare("iid", agents, [n], network_seed=n, limit=False) for n in (3, 4, 5)]
    ours, theirs, at_one = ([run[a].estimate("fit").mean for run in others] for a in agents)
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.05)
    scan = found.scans["iid"]
    assert scan.fit[:, scan.mu == 1].ravel().tolist() == at_one
    assert found.results["iid"].seeds == (0, 1, 2)


def test_the_groups_of_claims_are_counted_apart(found):
    rows = {(row[0], row[1]): row[2:] for row in found.tally_table().rows}
    assert [sum(map(int, counts)) for counts in rows.values()] == [13, 13, 6, 6, 5]
    claims = [claim for claim in found.summary()["claims"] if claim["group"] == "fit"]
    for steps, name in (("stated", "as stated"), ("matched", "matched")):
        verdicts = [claim[steps]["verdict"] for claim in claims]
        expected = [str(verdicts.count(verdict)) for verdict in ("holds", "fails", "unclear")]
        assert rows["MOSP's fit against ODG's", name] == expected


def test_the_tables_show_the_summarys_values(found):
    result, mu = found.results["iid"], found.matches["iid"]["odg:mu=1"]
    agents = result[f"mosp:mu={mu}"], result["odg:mu=1"]
    means = [number(agent.measures[m].mean()) for m in ("fit", "mean_cost") for agent in agents]
    assert found.matches_table().rows[0] == ["Case 1", "odg:mu=1", number(mu), *means]
    claims = [claim for claim in found.summary()["claims"] if claim["case"] == "iid"]
    verdicts = [c[steps]["verdict"] for c in claims for steps in ("stated", "matched") if c[steps]]
    assert [row[2] for row in found.claims_table("iid").rows] == verdicts


def test_the_tradeoff_is_that_of_a_plain_loop(found):
    env = gym.make("CloudNet-v0", scenario="iid", network_seed=1, horizon=2000)
    agent, (obs, _) = make_agent("sdg", env, mu=0.125), env.reset(seed=1)
    slots = []
    for _ in range(2000):
        obs, *_, info = env.step(agent.act(obs))
        agent.observe(obs, info)
        slots.append((info["cost"], obs["queues"].sum(), obs["prices"], obs["arrivals"]))
    cost, backlog, prices, arrivals = map(np.array, zip(*slots[1000:], strict=True))
    half = Scenario.from_arrays(env.unwrapped.scenario.network, prices, arrivals).draw()
    tradeoff, column = found.tradeoff, found.tradeoff.mu.tolist().index(0.125)
    excess = cost.sum() / half.offline.costs.sum() - 1
    assert tradeoff.excess["sdg"][1, column] == pytest.approx(excess)
    assert tradeoff.delay["sdg"][1, column] == pytest.approx(backlog.sum() / arrivals.sum())
    assert (np.diff(tradeoff.delay["sdg"]) < 0).all()
    assert (np.diff(tradeoff.excess["sdg"].mean(0)) > 0).all()


def test_a_claim_that_fails_as_stated_holds_at_the_matching_step(found):
    claims = {(c["case"], c["claim"]): c for c in found.summary()["claims"]}
    similar = claims["iid", "MOSP's fit is similar to ODG(1)'s"]
    assert (similar["stated"]["verdict"], similar["matched"]["verdict"]) == ("fails", "holds")
    fits = [found.results["iid"][a].estimate("fit").mean for a in ("mosp", "odg:mu=1")]
    assert similar["stated"]["figures"] == (tuple(fits),)


@pytest.mark.parametrize(
    ("text", "measure", "other", "ratios", "verdict"),
    [
        ("MOSP costs less than ODG(1)", "mean_cost", "odg:mu=1", [0.9, 0.91, 0.9], "holds"),
        ("MOSP costs less than ODG(1)", "mean_cost", "odg:mu=1", [1.1, 1.11, 1.1], "fails"),
        ("MOSP costs less than ODG(1)", "mean_cost", "odg:mu=1", [0.8, 1.1, 1.0], "unclear"),
        ("MOSP costs slightly more than offline", "mean_cost", "offline", [1.05] * 3, "holds"),
        ("MOSP costs slightly more than offline", "mean_cost", "offline", [0.95] * 3, "fails"),
        ("MOSP costs slightly more than offline", "mean_cost", "offline", [1.15] * 3, "fails"),
        ("MOSP's fit is similar to ODG(1)'s", "fit", "odg:mu=1", [1.9] * 3, "holds"),
        ("MOSP's fit is similar to ODG(1)'s", "fit", "odg:mu=1", [0.4] * 3, "fails"),
    ],
)
def test_a_verdict_follows_the_figures(found, text, measure, other, ratios, verdict):
    result = found.results["iid"]
    mosp = replace(result["mosp"], measures={measure: result[other].measures[measure] * ratios})
    changed = replace(result, agents=result.agents | {"mosp": mosp})
    assert claim("iid", text).judge(changed).verdict == verdict


def test_the_matching_step_is_interpolated_and_never_extrapolated():
    mu = np.array([1.0, 2, 4])
    scan = StepScan(mu, 12 / mu[None], mu[None])
    assert [scan.matching_step(fit) for fit in (4, 20, 1)] == [3, None, None]


def test_the_command_writes_everything_and_overwrites_nothing(tmp_path, capsys):
    arguments = ["reproduce", "--seeds", "1", "--horizon", "8", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    printed = capsys.readouterr().out
    assert all(each.text in printed for each in CLAIMS)
    names = [f"case-{n}-{curve}" for n in (1, 2) for curve in ("cost", "regret", "fit")]
    for name in (*names, "cost-against-delay"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    saved = (tmp_path / "summary.json").read_text()
    assert (json.loads(saved)["format"], len(json.loads(saved)["claims"])) == (1, len(CLAIMS))
    with open(tmp_path / "claims.csv", encoding="utf-8") as file:
        listed = {(r["case"], r["claim"], r["steps"], r["verdict"]) for r in csv.DictReader(file)}
    assert listed == {
        (each["case"], each["claim"], steps, each[steps]["verdict"])
        for each in json.loads(saved)["claims"]
        for steps in ("stated", "matched")
        if each[steps]
    }
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for title in ("Over time", "Ranking", "Paired differences", "What was run"):
        assert f"<h2>Case 2: {title}" in page

    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "summary.json").read_text() == saved


@pytest.mark.parametrize(
    "arguments", [{"seeds": 0}, {"seeds": 10**9}, {"horizon": 3}, {"horizon": 10**6}]
)
def test_bad_sizes_are_refused(arguments):
    with pytest.raises(InputError, match=r"must be a whole number|past the limit"):
        reproduce(**arguments)
