"""A carbon trace as tonnes for each MWh, at each data center."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from cloudnet_env.checks import Array, checked_number, unknown
from cloudnet_env.errors import InputError
from cloudnet_env.traces.files.cells import name_key
from cloudnet_env.traces.reading import Reading, listing, quoted
from cloudnet_env.traces.trace import Trace

TONNES_PER_MWH = {
    "g/kWh": 1e-3,
    "kg/MWh": 1e-3,
    "kg/kWh": 1.0,
    "t/MWh": 1.0,
    "lb/MWh": 0.45359237e-3,
    "lb/kWh": 0.45359237,
}
# In g/kWh, even a grid of water and wind averages more than this.
_LEAST_USUAL_GRAMS = 3.0


def carbon_intensity(
    trace: Trace, table: Mapping[str, Any], centers: Sequence[str], reading: Reading
) -> tuple[Array, float, str]:
    """(T, K) tonnes for each MWh, the price of a tonne, and a note that says what was assumed."""
    unit = _unit(trace, table.get("unit"), reading)
    price = checked_number("The carbon price", table.get("price", 0.0))
    note = f"carbon: read as {unit}, with one unit of work drawing 1 MWh. " + (
        f"A price of {price:g} a tonne is added to the energy price."
        if "price" in table
        else f"Emissions are reported, but cost nothing without {reading.option('price', 80)}."
    )
    places = {name_key(name): i for i, name in enumerate(trace.names)}
    missing = [name for name in centers if name_key(name) not in places]
    if not missing:
        columns = [places[name_key(name)] for name in centers]
    elif len(places) == 1 and len(missing) == len(centers):
        columns = [0] * len(centers)
        note += " Its one series holds for every data center." * (len(centers) > 1)
    else:
        spare = [name for name in trace.names if name not in centers] or trace.names
        nearest = get_close_matches(missing[0], spare, 1, cutoff=0)[0]
        raise InputError(
            f"The carbon trace has {listing(trace.names)}, but none named {listing(missing)} as "
            f"in the prices. Name each after its data center, as in "
            f"{reading.option('rename', (nearest, missing[0]))}."
        )
    return trace.values[:, columns] * TONNES_PER_MWH[unit], price, note


def _unit(trace: Trace, given: Any, reading: Reading) -> str:
    if given is not None:
        units = {unit.lower(): unit for unit in TONNES_PER_MWH}
        if str(given).lower() not in units:
            raise unknown("carbon unit", given, TONNES_PER_MWH)
        return units[str(given).lower()]
    pounds = any(re.search(r"(?i)(?<![a-z])lbs?(?![a-bd-z])|pound", name) for name in trace.names)
    if pounds or 0 < np.mean(trace.values) < _LEAST_USUAL_GRAMS:
        raise InputError(
            f"The carbon trace {quoted(trace.names[0])} averages {np.mean(trace.values):.3g}, and "
            f"does not seem to be in g/kWh. Give its unit, one of {', '.join(TONNES_PER_MWH)}, as "
            f"in {reading.option('unit', 'lb/MWh' if pounds else 't/MWh')}."
        )
    return "g/kWh"
