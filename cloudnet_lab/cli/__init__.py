"""The `cloudnet` command."""

import importlib.util
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from cloudnet_env.errors import CloudNetError
from cloudnet_env.version import __version__
from cloudnet_lab.progress import note

COMMANDS = ("compare", "reproduce", "train", "trace", "sweep", "leaderboard")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    if importlib.util.find_spec(f"cloudnet_lab.cli.{_name}"):
        app.command(_name)(pkgutil.resolve_name(f"cloudnet_lab.cli.{_name}:{_name}"))


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Study and compare online resource allocation."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake ends it with a short message and exit status 2."""
    try:
        app(args=arguments, prog_name="cloudnet")
    except (CloudNetError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(2)
