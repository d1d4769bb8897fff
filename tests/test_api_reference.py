"""Every public function, class and method says what it takes and what it returns."""

import dataclasses
import inspect
import re

import api_reference
import pytest

ENTRIES = api_reference.entries()
ITEMS = {entry.name: entry.value for entry in ENTRIES if entry.kind != "data"} | {
    f"{entry.name}.{member.name}": member.value for entry in ENTRIES for member in entry.members
}


def omissions(value):
    """What a docstring leaves out: `docstring`, the names of parameters, and `Returns`."""
    text = api_reference.description(value)
    if not text or (dataclasses.is_dataclass(value) and text.startswith(f"{value.__name__}(")):
        return ["docstring"]
    is_error = isinstance(value, type) and issubclass(value, Exception)
    if not callable(value) or is_error or api_reference.is_made_for_you(value):
        return []
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.M))
    named = " ".join(re.findall(r"^    (\S[\w*, ]*):", sections, re.M))
    # A short docstring may name a parameter in its sentence.
    known = {"self", *re.findall(r"\w+", named), *re.findall(r"`(\w+)`", text)}
    signature = inspect.signature(value)
    missing = [name for name in signature.parameters if name not in known]
    gives = not isinstance(value, type) and signature.return_annotation not in (None, "None")
    return missing + ["Returns"] * (gives and not re.search(r"^Returns\b", text, re.M))


@pytest.mark.parametrize("name", ITEMS)
def test_it_says_what_it_takes_and_returns(name):
    assert omissions(ITEMS[name]) == []


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        (None, ["docstring"]),
        ("Add a and b.", ["a", "b", "Returns"]),
        ("Add.\n\nArgs:\n    a: one number, as is\n        b: the other.", ["b", "Returns"]),
        ("Add.\n\nArgs:\n    a, b: numbers.\n\nReturns:\n    The sum.", []),
        ("Returns the sum of `a` and `b`.", []),
    ],
)
def test_the_rule_for_docstrings(text, missing):
    def add(a, b) -> int: ...

    add.__doc__ = text
    assert omissions(add) == missing


def test_a_name_is_shown_once_and_a_method_where_it_is_described():
    assert "cloudnet_lab.sweep" in ITEMS and "cloudnet_lab.sweeps.sweep" not in ITEMS
    assert "agents.Agent.act" in ITEMS and "agents.MOSP.act" not in ITEMS
    assert "agents.MOSP.step_sizes" in ITEMS and "agents.Planner.warm_up" in ITEMS


def test_formulas_keep_their_lines_and_sections_stay_sections():
    lines = ["The rule:", "", "    a = 1", "    b = 2", "", "Args:", "    a: one."]
    marked = api_reference.with_literal_blocks(lines)
    assert "\n".join(marked) == "The rule:\n\n\n::\n\n    a = 1\n    b = 2\n\nArgs:\n    a: one."
