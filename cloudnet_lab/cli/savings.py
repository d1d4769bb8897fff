"""`cloudnet savings`."""

import shlex
from typing import Annotated, Any

import typer

from cloudnet_env.scenario_file.dispatch.document import LATENCY_OPTIONS
from cloudnet_env.traces.reading import Style
from cloudnet_lab.cli import options, own_data
from cloudnet_lab.cli.reader_options import parameters, with_parameters
from cloudnet_lab.reporting.folders import check_folder, fresh_folder
from cloudnet_lab.running.progress import note


def _text(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


@with_parameters(own_data.PARAMETERS, parameters(LATENCY_OPTIONS, "latency"))
def savings(
    study: Annotated[
        str | None,
        typer.Argument(metavar="[STUDY]", help="A study file, as this command writes one."),
    ] = None,
    prices: own_data.Prices = None,
    arrivals: Annotated[
        list[str] | None, _text("FILE", "The demand: requests, or MW. Repeat it for more files.")
    ] = None,
    power: Annotated[
        str | None,
        _text("POWER", "The mean total draw, such as 3MW. Without it, there are only percentages."),
    ] = None,
    flexible: Annotated[
        str | None, _text("SHARE", "The share of the work that may wait. Default: 30%.")
    ] = None,
    deadline: Annotated[str | None, _text("LENGTH", "How long it may wait. Default: 24h.")] = None,
    latency: Annotated[
        str | None, _text("FILE", "A matrix by name, in ms from row to column.")
    ] = None,
    max_latency: Annotated[
        str | None, _text("MS", "How far flexible work may go. Default: it stays home.")
    ] = None,
    urgent_latency: Annotated[
        str | None, _text("MS", "How far the other work may go. Default: it stays home.")
    ] = None,
    move: Annotated[
        str | None, _text("flexible|all", "Let this work run at any center, with no latencies.")
    ] = None,
    transfer_price: Annotated[
        str | None, _text("X", "Money for each MWh of work that runs away from home. Default: 0.")
    ] = None,
    headroom: Annotated[
        str | None, _text("SHARE", "Each center's capacity above its own peak. Default: 30%.")
    ] = None,
    capacity: Annotated[
        list[str] | None,
        _text(
            "CENTER=POWER",
            "A center's capacity, such as Paris=2MW or Paris=unlimited. One with no demand of its "
            "own takes work only if it has this. Repeat it for more.",
        ),
    ] = None,
    home: Annotated[
        list[str] | None,
        _text(
            "NODE=CENTER",
            "Where a demand runs today. Default: the center of its name, or the only center.",
        ),
    ] = None,
    price_lead: Annotated[
        str | None,
        _text("LENGTH", "How far ahead prices are known, such as 12h. Default: the current slot."),
    ] = None,
    prices_unit: Annotated[
        str | None, _text("UNIT", "Such as EUR/MWh, USD/kWh or cents/kWh. Default: for a MWh.")
    ] = None,
    arrivals_unit: Annotated[
        str | None, _text("UNIT", "MW, kW, MWh or kWh, if the demand is metered. It sets --power.")
    ] = None,
    latency_unit: Annotated[str | None, _text("ms|s", "", hidden=True)] = None,
    row_length: Annotated[
        str | None, _text("LENGTH", "How long a row lasts, in files that have no times.")
    ] = None,
    carbon: own_data.Carbon = None,
    carbon_price: Annotated[
        float | None, _text("X", "Money for a tonne. It steers the plans, but is on no bill.")
    ] = None,
    carbon_billed: Annotated[
        bool | None, typer.Option("--carbon-billed", help="Put the carbon price on the bill.")
    ] = None,
    carbon_unit: own_data.CarbonUnit = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print summary.json in place of the answer.")
    ] = False,
    **reader_options: Any,
) -> None:
    """Say what shifting your load would save, and how much of that you could really get.

    Give --arrivals, and --prices or --carbon; or a study file. With neither, it runs a synthetic
    example. Every option of `cloudnet trace` applies to one file behind its prefix:
    --prices-column, --arrivals-aggregate and so on.
    """
    given = dict(locals(), **reader_options)
    for key in ("study", "out", "overwrite", "as_json", "reader_options"):
        del given[key]
    if out is not None:
        check_folder(out, overwrite)

    from cloudnet_lab.reporting.storage import summary_text
    from cloudnet_lab.savings.estimate import run_study
    from cloudnet_lab.savings.options import study_of

    made = study_of(study, {k: v for k, v in given.items() if v != []}, "command")
    for text in made.notes:
        note(text)
    style: Style = "command" if study is None else "file"
    found = run_study(made, style, progress=True)
    # Printed first, so that a failed save does not lose the figures.
    if as_json:
        note(found)
    print(summary_text(found.result).rstrip() if as_json else f"\n{found}\n", flush=True)
    folder = found.save(out or fresh_folder(made.name), overwrite)
    if (written := found.study_file) is not None:
        note(f"To set capacities, outages or more classes of work, edit {written}")
        note(f"and run: cloudnet savings {shlex.quote(str(written))}")
    note(f"Saved in {folder}. Open {folder / 'report.html'}")
