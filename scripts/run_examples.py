"""Run the Python blocks of Markdown pages: each page in order, in an empty folder."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path


def run(page: Path) -> bool:
    """Whether a page's examples ran without error."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", "\n".join(blocks)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    print(f"{page}: {len(blocks)} examples", "failed" if done.returncode else "ran", flush=True)
    if done.returncode:
        print(done.stderr, file=sys.stderr)
    return not done.returncode


if __name__ == "__main__":
    outcomes = [run(Path(page)) for page in sys.argv[1:]]
    sys.exit(not all(outcomes))
