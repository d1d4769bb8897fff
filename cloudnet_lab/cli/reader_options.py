"""The reader's options as a command's, made from their one declaration."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Annotated, Any, TypeVar

import typer

from cloudnet_env.traces.options import TraceOptions
from cloudnet_env.traces.reading import flag_name

Command = TypeVar("Command", bound=Callable[..., None])

READER_OPTIONS = {item.name: item.metadata for item in fields(TraceOptions)}
_TYPES = {"names": list[str], "pairs": list[str], "number": float, "count": int, "flag": bool}


def parameters(names: Iterable[str], role: str = "") -> Iterator[inspect.Parameter]:
    """A parameter for each named option. Those of a role bear its prefix, and stay out of help."""
    for name in names:
        about = READER_OPTIONS[name]
        flag = f"--{role}-{flag_name(name)}" if role else f"--{flag_name(name)}"
        option = typer.Option(
            flag, metavar=about["metavar"] or None, help=about["help"], hidden=bool(role)
        )
        yield inspect.Parameter(
            f"{role}_{name}" if role else name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[_TYPES.get(about["kind"], str) | None, option],
        )


def with_parameters(*groups: Iterable[inspect.Parameter]) -> Callable[[Command], Command]:
    """Show Typer these parameters in place of a command's `**keywords`."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        every = own + [parameter for group in groups for parameter in group]
        vars(command)["__signature__"] = signature.replace(parameters=every)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        return command

    return decorate


def given(values: Mapping[str, Any], names: Iterable[str], role: str = "") -> dict[str, Any]:
    """The named options of a role that the user set."""
    found = {name: values.get(f"{role}_{name}" if role else name) for name in names}
    return {name: value for name, value in found.items() if value is not None and value != []}
