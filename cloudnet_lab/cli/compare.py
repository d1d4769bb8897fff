"""`cloudnet compare`."""

from typing import Annotated

import typer

from cloudnet_env.catalog import SHIPPED, SYNTHETIC, make_scenario
from cloudnet_lab import comparison
from cloudnet_lab.cli import options
from cloudnet_lab.folders import check_folder, fresh_folder
from cloudnet_lab.progress import note


def compare(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help=f"A TOML file, or one of: {', '.join([*SYNTHETIC, *SHIPPED])}. Default: diurnal.",
        ),
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="An agent, such as mosp, odg:mu=0.5, rl:path=DIR or module.Class. Repeat it for "
            "more. Default: the built-in agents.",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="Seeds 0 to N-1. Default: 5, or 1 for a recording."),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print summary.json in place of the table.")
    ] = False,
    workers: options.Workers = 1,
    horizon: options.Horizon = None,
    mapping_nodes: options.MappingNodes = None,
    data_centers: options.DataCenters = None,
    network_seed: options.NetworkSeed = None,
    holding_cost: options.HoldingCost = None,
    leftover_cost: options.LeftoverCost = None,
) -> None:
    """Play agents on the same seeds, rank them, and save a report."""
    if out is not None:
        check_folder(out, overwrite)
    made = make_scenario(
        "diurnal" if scenario is None else scenario,
        horizon=horizon,
        mapping_nodes=mapping_nodes,
        data_centers=data_centers,
        network_seed=network_seed,
        holding_cost=holding_cost,
        leftover_cost=leftover_cost,
    )
    for text in made.notes:
        note(text)
    result = comparison.compare(made, agent or None, seeds, workers=workers, progress=True)
    for text in result.notes[len(made.notes) :]:
        note(text)

    from cloudnet_lab.storage import summary_text

    # Printed first, so that a failed save does not lose the figures.
    print(summary_text(result).rstrip() if as_json else result, flush=True)
    folder = result.save(out or fresh_folder(made.name), overwrite)
    note(f"Saved in {folder}. Open {folder / 'report.html'}")
