import json
import sys

import pytest

from cloudnet_lab.cli import main

QUICK = ["--horizon", "8", "--seeds", "1"]
OWN_AGENT = """
class Half:
    def __init__(self, problem, share=0.5):
        self.action = share * problem.network.capacity

    def reset(self): ...
    def observe(self, obs, info): ...
    def act(self, obs):
        return self.action

class Broken(Half):
    def act(self, obs):
        return self.action[1:]
"""


@pytest.fixture
def cloudnet(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_agents.py").write_text(OWN_AGENT)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return run


def test_an_agent_in_the_current_folder_and_a_new_folder_each_time(cloudnet, tmp_path):
    own = ["--agent", "my_agents.Half:share=0"]
    status, out, _ = cloudnet("compare", *own, "--json", *QUICK)
    assert status == 0
    assert json.loads(out)["agents"]["my_agents.Half:share=0"]["mean_cost"]["mean"] == 0
    status, out, err = cloudnet("compare", *own, "--agent", "offline", *QUICK)
    assert out.index("offline *") < out.index("my_agents.Half")
    assert "diurnal-2" in err
    assert len(json.loads((tmp_path / "results/diurnal/summary.json").read_text())["agents"]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "Unknown scenario 'nowhere'"),
        (["nowhere.toml"], "nowhere.toml"),
        (["--agent", "mops"], "Did you mean 'mosp'"),
        (["--agent", "mosp:mu"], "mosp:alpha=0.03,mu=2"),
        (["--agent", "mosp:mu=1,mu=2"], "each parameter once"),
        (["--agent", "mosp:nu=1"], "Unknown MOSP parameter 'nu'"),
        (["--agent", "mosp:mu=nan"], "mu must be a finite number"),
        (["--agent", "mosp", "--agent", "mosp"], "named twice"),
        (["--agent", "my_agents.Broken"], "'my_agents.Broken', slot 1: The action must have shape"),
        (["--agent", "\x1b[2J"], r"\x1b[2J"),
        (["--seeds", "0"], "seeds must be"),
        (["--seeds", "1000000000"], "past the limit"),
        (["--seeds", "many"], "--seeds"),
        (["--workers", "0"], "workers must be"),
        (["--out", "."], "--overwrite"),
        (["--out", "my_agents.py/inside"], "not a folder"),
    ],
)
def test_a_mistake_gets_a_message_and_status_2(cloudnet, tmp_path, arguments, message):
    status, out, err = cloudnet("compare", *arguments)
    assert (status, out) == (2, "")
    assert message in err and "Traceback" not in err and "\x1b" not in err
    assert not (tmp_path / "results").exists()
