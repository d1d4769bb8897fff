"""`cloudnet sweep`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from cloudnet_lab.running.progress import note

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
]
INTERRUPTED = "Interrupted. Finished runs are stored: the same command does the rest."


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The grid.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The sweep's folder. Work found there is reused.")
    ],
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Play a grid of scenarios, agents and seeds. The exit status is 1 if any run failed."""
    from cloudnet_lab import sweeps

    try:
        result = sweeps.sweep(file, out, workers=workers, scheduler=scheduler, progress=True)
    except KeyboardInterrupt:
        note(INTERRUPTED)
        raise typer.Exit(130) from None
    print(result)
    if result.damaged:
        note(f"Damaged files in the store, whose work was redone: {result.damaged}.")
    failed, played = result.size - result.finished, result.finished - result.reused
    note(f"{result.size:,} runs: {result.reused:,} reused, {played:,} played, {failed:,} failed.")
    for cause, runs in Counter(result.failures.values()).most_common(5):
        note(f"{runs:,} failed: {cause}")
    note(f"Saved {out / 'results.csv'}. Open {out / 'report.html'}")
    if failed:
        raise typer.Exit(1)
