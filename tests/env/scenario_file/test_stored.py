"""Scenario files of format 1 keep their meaning, whatever the reader has since learnt to doubt."""

import pytest

from cloudnet_env import InputError, load_scenario

TRACES = "format = 1\n[prices]\nfile = 'p.csv'\n[arrivals]\nfile = 'a.csv'\n"


def table(header, *values):
    rows = (",".join(str(value and value + h) for value in values) for h in range(3))
    return [f"time,{header}", *(f"2024-05-01T0{h}:00Z,{row}" for h, row in enumerate(rows))]


@pytest.mark.parametrize(
    ("header", "values"),
    [("Reserve,Baton Rouge", [30, 40]), ("Tromsø,Berlin", [30, 9000]), ("Roof,Grid", [0, 40])],
)
def test_a_mere_doubt_is_a_note(save, command, header, values):
    save(table(header, *values), "p.csv")
    save(table("search,export", 5, 7), "a.csv")
    scenario = load_scenario(save(TRACES, "s.toml"))
    assert scenario.process.series["prices"][0].tolist() == values
    assert scenario.network.node_names == ("search", "export")
    assert sum("Check this reading" in note for note in scenario.notes) == 2
    assert command("compare", "--prices", "p.csv", "--arrivals", "a.csv")[0] == 2


@pytest.mark.parametrize("header", ["HOEP,Hour 1 Predispatch", "price,wind", "DE,Volume"])
def test_another_measure_stops_unless_the_file_names_it(save, header):
    save(table(header, 30, 40), "p.csv")
    save(table("web", 5), "a.csv")
    with pytest.raises(InputError, match="different things"):
        load_scenario(save(TRACES, "s.toml"))
    capacities = ", ".join(f"'{name}' = 9" for name in header.split(","))
    network = f"[network]\ncenter_capacity = {{ {capacities} }}\nlink_capacity = 9\nlink_cost = 1"
    assert load_scenario(save(TRACES + network, "s.toml")).network.center_names == (
        *header.split(","),
    )


@pytest.mark.parametrize(
    ("role", "header", "centers"),
    [
        ("carbon", "spot_FR,spot_DE", ("spot_DE", "spot_FR")),
        ("link_cost", "web->spot_FR,web->spot_DE", ("spot_DE", "spot_FR")),
        ("carbon", "FR,DE", ("DE", "FR")),
    ],
)
def test_series_keep_the_whole_names_by_which_other_traces_know_them(save, role, header, centers):
    save(table("price", 30), "spot_DE.csv")
    save(table("price", 40), "spot_FR.csv")
    save(table("web", 5), "a.csv")
    save(table(header, 50, 400), "other.csv")
    text = (
        TRACES.replace("'p.csv'", "'spot_*.csv'\njoin = 'side'") + f"[{role}]\nfile = 'other.csv'"
    )
    scenario = load_scenario(save(text, "s.toml"))
    assert scenario.network.center_names == centers
    series = scenario.carbon if role == "carbon" else scenario.process.series[role]
    first, second = series[0].ravel()
    assert first == pytest.approx(8 * second)
