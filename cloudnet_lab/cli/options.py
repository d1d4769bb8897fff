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
Workers = Annotated[int, typer.Option(metavar="N", help="Processes to use.")]
Horizon = Annotated[
    int | None, typer.Option(metavar="T", help="Slots. Default: 500, or all of a recording.")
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
LeftoverCost = Annotated[
    float | None, typer.Option(metavar="X", help="Charge per unit of backlog left at the end.")
]
