from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudnet_lab import Result, compare
from cloudnet_lab.reporting import plots
from cloudnet_lab.reporting.axes import padded, readable_range
from cloudnet_lab.reporting.ranking import leaders
from cloudnet_lab.reporting.report import comparison_sections
from cloudnet_lab.result import AgentResult
from cloudnet_lab.running.recorder import CURVES


def invented(points, model="cloud"):
    """A result whose agents have these mean costs and violations, and straight curves."""

    def agent(label, cost, violation):
        measures = dict.fromkeys(("mean_cost", "regret"), cost)
        measures |= dict.fromkeys(("violation", "fit", "mean_backlog"), violation)
        measures["score"] = cost + violation
        curves = {name: np.linspace(0, cost, 5)[None] for name in CURVES}
        by_seed = {name: np.array([value], dtype=float) for name, value in measures.items()}
        return AgentResult(label.startswith("oracle"), {}, by_seed, curves, None)

    agents = {label: agent(label, *point) for label, point in points.items()}
    return Result("made up", (0,), agents, {}, {"horizon": 5, "model": model}, {})


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_an_outlier_runs_off_the_axes_and_is_named():
    result = invented({"a": (10, 0), "b": (12, 0), "c": (16, 0), "wild": (1e6, 0)})
    chart = plots.curve_chart(result, "regret", "")
    assert 16 < chart.figure.axes[0].get_ylim()[1] < 20
    assert texts(chart.figure) == ["Off the scale: wild ↑"]
    fitted, whole = chart.drawings("x")
    assert "wild" in fitted and ">1M<" not in fitted
    assert "wild" not in whole and ">1M<" in whole
    assert texts(plots.score_figure(result)) == ["1M →"]
    assert texts(result.plot("frontier")) == ["Off the scale: wild ↑"]

    chosen = plots.curve_figure(result, "regret", list(result.agents))
    assert chosen.axes[0].get_ylim()[1] > 1e6 and not texts(chosen)


@given(st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2).map(sorted), min_size=1, max_size=9))
def test_a_range_holds_the_agents_that_matter_most(extents):
    low, high = padded(readable_range(extents))
    assert low < high
    assert all(low <= a and b <= high for a, b in extents[: -(-len(extents) // 2)])


def test_agents_on_one_flat_line_do_not_set_the_range():
    assert readable_range([(0, 0), (0, 1e-14), (0, 0), (0, 5), (0, 900)]) == (0, 5)


def test_of_many_agents_the_best_and_the_baseline_are_shown_at_first():
    names = ["oracle", "oracle 2", *"abcdef", "greedy"]
    result = invented({name: (place, 0) for place, name in enumerate(names)})
    assert leaders(result) == ["oracle", *"abcd", "greedy"]
    assert [s.label for s in plots.switches(result) if not s.on] == ["oracle 2 *", "e", "f"]


def test_a_standard_problem_leads_with_cost_and_violation_and_their_frontier():
    points = {"beaten": (3, 50), "safe": (5, 0), "cheap": (1, 90), "even": (2, 9), "oracle": (0, 0)}
    result = invented(points, "standard")
    assert result.ranking == ["oracle", "cheap", "even", "beaten", "safe"]
    header, _, *rows = str(result).splitlines()[2:9]
    assert header.split() == ["agent", "cost", "regret", "hard", "violation", "fit", "frontier"]
    assert [row.split()[0] for row in rows if row.endswith("yes")] == ["cheap", "even", "safe"]
    assert list(result.table())[:6:2] == ["mean_cost", "regret", "violation"]
    sections = comparison_sections(result)
    assert sections[0].pictures[0].figure.axes[0].lines[-1].get_xydata().tolist() == [
        [0, 5],
        [9, 2],
        [90, 1],
    ]
    assert not {"score", "backlog"} & set(repr(sections[:-1]).lower().replace(",", " ").split())


@pytest.fixture(scope="module")
def dispatched():
    return compare("dispatch", ["cheapest-now"], 1, horizon=6, mapping_nodes=1, data_centers=2)


def test_a_report_of_the_dispatch_model_has_late_work_and_home(dispatched):
    sections = {section.title: section for section in comparison_sections(dispatched)}
    assert [p.name for p in sections["Over time"].pictures] == ["cost", "regret", "late", "backlog"]
    rows = sections["Saving against home"].tables[0].rows
    assert [row[0] for row in rows] == ["cheapest-now", "home (baseline)"]
    assert "–" not in sections["Ranking"].tables[0].rows[0]


def test_pdfs_are_saved_on_request_and_never_outlive_their_result(
    dispatched, tmp_path, monkeypatch
):
    monkeypatch.setattr("cloudnet_lab.reporting.storage.write_page", lambda *_: None)
    dispatched.save(tmp_path, pdf=True)
    pdfs = {path.stem for path in tmp_path.glob("*.pdf") if path.read_bytes()[:4] == b"%PDF"}
    assert pdfs == {"cost", "regret", "late", "backlog", "score", "frontier"}
    assert (tmp_path / "table.tex").read_text().startswith(dispatched.latex())

    for name in ("table.tex", "cost.pdf"):
        (tmp_path / name).write_text("mine")
    monkeypatch.setattr("cloudnet_lab.reporting.storage.comparison_sections", lambda _: [])
    replace(dispatched, scenario="again").save(tmp_path, overwrite=True)
    left = {path.name for path in tmp_path.iterdir() if path.is_file()}
    assert left == {"summary.json", "table.tex", "table-2.tex", "cost.pdf"}
