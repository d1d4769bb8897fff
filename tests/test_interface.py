"""The released interface, as docs/interface.toml lists it, still works."""

import pkgutil
import tomllib
from pathlib import Path

import interface
import pytest

from cloudnet_lab import compare

LISTED = tomllib.loads(interface.LIST.read_text("utf-8"))
NOW = interface.current([])


def parts(signature):
    """The parameters that may be given by position, and those that are keywords only."""
    names = [name for name in signature.split(", ") if name]
    stop = next((i for i, name in enumerate(names) if name[0] == "*"), len(names))
    return names[:stop], [name for name in names[stop:] if name != "*"]


def keeps(old, new):
    """Whether every call that fits the signature `old` fits `new`."""
    (old_first, old_rest), (new_first, new_rest) = parts(old), parts(new)
    before, after = old_first + old_rest, new_first + new_rest
    in_order = [n.rstrip("=") for n in new_first[: len(old_first)]] == [
        n.rstrip("=") for n in old_first
    ]
    kept = all(name in after or f"{name}=" in after for name in before)
    optional = all(name in before or name[-1] == "=" or name[0] == "*" for name in after)
    return in_order and kept and optional


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("a, b=, *, c=, **rest", True),
        ("a=, b=, d=, *, e=, c=, **rest", True),
        ("a, d=, b=, *, c=, **rest", False),
        ("a, b, *, c=, **rest", False),
        ("a, *, b=, c=, **rest", False),
        ("a, b=, *, c=, d, **rest", False),
        ("a, b=, *, c=", False),
    ],
)
def test_the_rule_for_signatures(new, kept):
    assert keeps("a, b=, *, c=, **rest", new) == kept


@pytest.mark.parametrize("name", LISTED["names"])
def test_a_name_keeps_its_module_its_parameters_and_its_members(name):
    listed, now = LISTED["names"][name], interface.described(name)
    value = pkgutil.resolve_name(name)
    # Pickles find a class by its module.
    assert now.get("module") == listed.get("module")
    assert keeps(listed.get("takes", ""), now.get("takes", "")), now["takes"]
    assert set(listed.get("attributes", ())) <= set(now.get("attributes", ()))
    for method, signature in listed.get("methods", {}).items():
        assert keeps(signature, interface.signature(getattr(value, method))), method


@pytest.mark.parametrize("part", ["registered", "commands"])
def test_every_flag_agent_and_scenario_stays_and_is_listed(part):
    assert {k: set(v) for k, v in NOW[part].items()} == {k: set(v) for k, v in LISTED[part].items()}


def test_the_entry_points_stay():
    assert NOW["entry_points"] == LISTED["entry_points"]
    assert all(map(pkgutil.resolve_name, sum(LISTED["entry_points"].values(), [])))  # noqa: RUF017


def test_every_exported_name_is_listed():
    assert NOW["names"].keys() <= LISTED["names"].keys(), "Run scripts/interface.py"


def test_a_stable_baselines3_model_of_the_first_release_plays_as_it_did():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO.load(Path(__file__).parent / "fixtures" / "sb3-model-0.1.0.zip")
    size = {"mapping_nodes": 2, "data_centers": 2, "horizon": 12}
    result = compare("iid", {"model": ("rl", {"model": model})}, 1, **size)
    assert result["model"].estimate().mean == pytest.approx(222508.175, rel=1e-5)


@pytest.mark.parametrize("package", interface.PACKAGES)
def test_dir_shows_every_listed_name(package):
    names = {n.partition(".")[2] for n in LISTED["names"] if n.rpartition(".")[0] == package}
    assert names <= set(dir(pkgutil.resolve_name(package)))
