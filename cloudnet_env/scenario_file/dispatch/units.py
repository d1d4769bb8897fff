"""The units of prices and of demand: as given, as a header says, or asked about."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.errors import InputError
from cloudnet_env.scenario_file.dispatch.quantities import MEGAWATTS
from cloudnet_env.traces.files.cells import name_key
from cloudnet_env.traces.reading import Reading, listing, quoted
from cloudnet_env.traces.trace import Trace

_CENTS = r"(?i:cents?|ct|c|¢|pence|p|[öøo]re)"
_CURRENCY = r"[A-Z]{3}|(?i:eur|usd|gbp|aud|cad|chf|dkk|nok|sek)|[A-Z]{0,2}[$€£¥₹]"
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}
_PRICE_UNIT = rf"(?:(?:({_CENTS})|({_CURRENCY}))\s*(?:/|per)\s*)"
_ENERGY = r"((?i:[km]wh))"
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*(?:[kMG]W|Wh)[^()\[\]]*[)\]]$")
# No market averages less than this for a MWh, in any currency.
_LEAST_USUAL_PRICE = 1.0
DEMAND_UNITS = (*MEGAWATTS, *(f"{unit}h" for unit in MEGAWATTS))


def site_name(header: str) -> str:
    """A series' name without a unit in brackets at its end, as in `Paris (EUR/MWh)`."""
    return _UNIT_IN_BRACKETS.sub("", header) or header


def site_key(header: str) -> str:
    """What the headers of one site share in different files."""
    return name_key(site_name(header))


def site_names(headers: Sequence[str]) -> tuple[str, ...]:
    """Each `site_name`, or the headers themselves if only their units tell them apart."""
    distinct = len(set(map(site_key, headers))) == len(headers)
    return tuple(map(site_name, headers) if distinct else headers)


@dataclass(frozen=True)
class PriceUnit:
    """What turns a price into money for a MWh, and what that money is called, if known."""

    factor: float = 1.0
    currency: str = ""

    @classmethod
    def of(cls, match: re.Match[str]) -> "PriceUnit":
        """The unit whose groups are a word for cents, a currency, and kWh or MWh."""
        cents, currency, energy = match.groups("")
        factor = (1000 if energy.lower() == "kwh" else 1) / (100 if cents else 1)
        return cls(factor, currency.upper())

    def __str__(self) -> str:
        money = "cents" if self.factor in (10, 0.01) else self.currency
        return f"{money}/" * bool(money) + ("kWh" if self.factor > 1 else "MWh")


def price_unit(
    trace: Trace, given: object, reading: Reading, scaled: bool, matters: bool
) -> tuple[PriceUnit, list[str]]:
    """The unit of the prices.

    Args:
        trace: the prices as read.
        given: the unit that the user named, or None.
        reading: how to name an option.
        scaled: whether the user converted any with a scale, after which headers no longer hold.
        matters: whether any figure depends on the unit. If so, a doubt is an error.

    Returns:
        The unit, and a sentence on it if it was not given.
    """
    choices = f"{reading.option('unit', 'EUR/kWh')} or {reading.option('unit', 'cents/kWh')}"
    if given is not None:
        if match := re.fullmatch(f"{_PRICE_UNIT}?{_ENERGY}", str(given).strip()):
            return PriceUnit.of(match), []
        raise InputError(
            f"The unit of the prices is {quoted(str(given))}, but it must be money for a MWh or a "
            f"kWh, as in {reading.option('unit', 'USD/MWh')}, {choices}."
        )
    texts = [] if scaled else _labels(trace, reading)
    if (unit := _named_unit(texts, trace.names, reading)) is not None:
        return unit, [f"Prices are in {unit}, as their file says."] * (unit.factor != 1)
    mean = float(trace.values.mean())
    small = 0 < np.abs(trace.values).mean() < _LEAST_USUAL_PRICE
    if matters and (small or any(re.search(r"(?i)kwh|(?<![a-z])cents?\b", t) for t in texts)):
        raise InputError(
            f"The prices of {quoted(trace.names[0])} average {trace.values[:, 0].mean():.3g}, and "
            f"may not be for a MWh. Give their unit, as in {choices}; or, if they are for a MWh, "
            f"{reading.option('unit', 'MWh')}."
        )
    return PriceUnit(), [
        f"Prices are for a MWh, and average {mean:.4g}. If they are for a kWh, give {choices}."
    ]


def _named_unit(texts: Sequence[str], names: Sequence[str], reading: Reading) -> PriceUnit | None:
    """The one unit that these texts name. Prices in several cannot be compared or added."""
    pattern = rf"(?<![^\W_]){_PRICE_UNIT}{_ENERGY}"
    found = {text: PriceUnit.of(match) for text in texts if (match := re.search(pattern, text))}
    if not found:
        return None
    units = list(found.values())
    currencies = {_SIGNS.get(unit.currency, unit.currency) for unit in units}
    factors = {unit.factor for unit in units}
    if found.keys() & names:
        factors |= {1.0 for name in names if name not in found}
    if len(factors) > 1 or len(currencies) > 1:
        raise InputError(
            f"The prices seem to be in different units: {listing(list(dict.fromkeys(texts)))}. "
            "Bring them to one, in the file or with a scale for each table [[prices]] of a study "
            f"file. If they are in one, name it, as in {reading.option('unit', str(units[0]))}."
        )
    return units[0]


def _labels(trace: Trace, reading: Reading) -> list[str]:
    """The texts that may name a unit: headers, and the reader's notes on a unit in the cells."""
    in_cells = [note.rpartition(" is in ")[2] for note in trace.notes if " is in '" in note]
    return [*trace.names, *reading.options.columns, *in_cells]


def demand_unit(given: object) -> str:
    """One of `DEMAND_UNITS`, for any spelling of it."""
    for unit in DEMAND_UNITS:
        if unit.lower() == str(given).strip().lower():
            return unit
    raise InputError(
        f"The unit of the arrivals is {quoted(str(given))}, but it must be one of "
        f"{', '.join(DEMAND_UNITS)}. Requests need no unit: give their mean power instead."
    )


def megawatt_hours(values: Array, unit: str, hours: float) -> Array:
    """The MWh of each slot of `hours`, from a mean power or an energy in a `demand_unit`.

    Args:
        values: (T, N) in `unit`.
        unit: one of `DEMAND_UNITS`.
        hours: the length of a slot.

    Returns:
        (T, N) MWh.
    """
    return values * MEGAWATTS[unit.removesuffix("h")] * (1.0 if unit.endswith("h") else hours)


def demand_unit_in_header(trace: Trace, reading: Reading) -> str | None:
    """The unit of power or energy that the demand's file names. Several are an error.

    Args:
        trace: the arrivals as read.
        reading: how to name an option.

    Returns:
        One of `DEMAND_UNITS`, or None.
    """
    pattern = r"(?i)(?<![a-z/])[kmg]wh?(?![a-z])"
    units = {demand_unit(u) for text in _labels(trace, reading) for u in re.findall(pattern, text)}
    if len(units) > 1:
        raise InputError(
            f"The arrivals are in different units: {', '.join(sorted(units))}. Bring them to one, "
            f"or if they are in one, name it, as in {reading.option('unit', min(units))}."
        )
    return units.pop() if units else None
