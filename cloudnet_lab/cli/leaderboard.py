"""`cloudnet leaderboard`."""

from typing import Annotated

import typer

from cloudnet_lab.cli import options


def leaderboard(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Scenario files to add, a column each."),
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="An agent, as in compare. Repeat it for more. Default: the causal agents that "
            "need no training.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Seeds 0 to N-1.")] = 5,
    workers: options.Workers = 1,
    horizon: options.Horizon = None,
) -> None:
    """Play agents on the paper's cases and the harder scenarios, and print a Markdown table."""
    from cloudnet_env.catalog import make_scenario
    from cloudnet_lab.leaderboard import networks as board

    sources = (*board.SCENARIOS, *(files or ()))
    scenarios = [make_scenario(source, horizon=horizon) for source in sources]
    print(board.leaderboard(scenarios, agent or board.CONTENDERS, seeds, workers))
