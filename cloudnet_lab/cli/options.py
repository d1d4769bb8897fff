"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from cloudnet_env.catalog import SHIPPED, SYNTHETIC

Scenario = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help=f"A TOML file, or one of: {', '.join([*SYNTHETIC, *SHIPPED])}. Default: diurnal.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to save. Default: a new folder under results/."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Pdf = Annotated[bool, typer.Option("--pdf", help="Save the plots as PDF too.")]
Workers = Annotated[int, typer.Option(metavar="N", help="Processes to use.")]
Horizon = Annotated[
    int | None,
    typer.Option(
        metavar="T", help="Slots. Default: 500, a standard problem's own, or all of a recording."
    ),
]
MappingNodes = Annotated[
    int | None, typer.Option(metavar="J", help="Nodes of a named scenario. Default: 10.")
]
DataCenters = Annotated[
    int | None, typer.Option(metavar="K", help="Centers of a named scenario. Default: 10.")
]
NetworkSeed = Annotated[
    int | None, typer.Option(metavar="N", help="Draws a named scenario's network. Default: 0.")
]
HoldingCost = Annotated[
    float | None, typer.Option(metavar="X", help="Charge per unit of backlog per slot.")
]
StartQueues = Annotated[
    str | None,
    typer.Option(
        metavar="X[,X…]",
        help="Work waiting before slot 1: one number for every queue, or J+K numbers with commas, "
        "nodes first.",
    ),
]
LateCost = Annotated[
    float | None,
    typer.Option(metavar="X", help="Dispatch model: charge per unit of late work per slot."),
]
PriceLead = Annotated[
    int | None,
    typer.Option(
        metavar="SLOTS",
        help="Dispatch model: slots of prices that are shown before acting. 1 is this slot's.",
    ),
]
Deadline = Annotated[
    int | None,
    typer.Option(
        metavar="SLOTS", help="How long flexible work may wait in `dispatch`. Default: 24."
    ),
]
LeftoverCost = Annotated[
    float | None, typer.Option(metavar="X", help="Charge per unit of backlog left at the end.")
]
