"""Install a built wheel, and then the last commit by its git URL, and use each elsewhere."""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def check(folder: Path, requirement: str) -> None:
    """Install without extras in `folder`'s environment, and run the command from there."""

    def run(program: str, *arguments: str | Path) -> str:
        command = [folder / "env" / "bin" / program, *arguments]
        return subprocess.check_output(command, cwd=folder, text=True)

    run("pip", "uninstall", "--quiet", "--yes", "cloudnet-env")
    run("pip", "install", "--quiet", requirement)
    print(run("cloudnet", "compare", "example", "--agent", "mosp", "--agent", "greedy"))
    if data := os.environ.get("CLOUDNET_TEST_DATA"):
        scenario = Path(data, "wikipedia-2024", "scenario.toml")
        found = json.loads(run("cloudnet", "compare", scenario, "--json"))["agents"]
        expected = json.loads((ROOT / "tests" / "reference" / "expected.json").read_text())
        for agent in ("mosp", "per-slot", "static", "offline", "hindsight"):
            figure, value = next(iter(expected["wikipedia-2024"][agent].items()))
            if not math.isclose(found[agent][figure]["mean"], value, rel_tol=1e-6):
                sys.exit(f"{agent} has {figure} {found[agent][figure]['mean']}, not {value}")
    print(f"{requirement} installs and runs")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.check_output([sys.executable, "-m", "build", "--outdir", scratch, ROOT])
        subprocess.check_call([sys.executable, "-m", "venv", Path(scratch, "env")])
        check(Path(scratch), str(next(Path(scratch).glob("*.whl"))))
        check(Path(scratch), f"git+{ROOT.as_uri()}")
