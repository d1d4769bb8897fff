"""What may honestly be said of one measure's growth."""

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_lab.running.powers import fitted_power, power_text
from cloudnet_lab.running.statistics import margin

HEADINGS = {
    "regret": "regret",
    "static_regret": "static regret",
    "optimality_gap": "optimality gap",
    "fit": "fit",
    "violation": "hard violation",
}
# The most by which the powers over the shorter and the longer horizons may differ.
MOST_BEND = 0.2
NOISY, BENT = "†", "‡"
MARKS = {
    NOISY: f"{NOISY} At some T the mean's interval reaches 0, so the power is unsure. Add seeds.",
    BENT: f"{BENT} Not one power of T: those of the shorter and the longer horizons differ by over "
    f"{MOST_BEND}.",
}


def power_cell(horizons: Array, values: Array) -> str:
    """A fitted power with its interval and any warning marks, or why there is none.

    Args:
        horizons: (n,) rising.
        values: (seeds, n).

    Returns:
        The text of a table's cell.
    """
    means, power = values.mean(0), fitted_power(horizons, values)
    if not np.isfinite(means).all():
        return "missing"
    if power is None:
        if (means <= 0).all():
            return "always 0" if not means.any() else "never above 0"
        return f"not above 0 at {np.count_nonzero(means <= 0)} of {len(means)} T"
    half = margin(values)
    noisy = half is not None and bool((means <= half).any())
    return " ".join([power_text(power), *[NOISY] * noisy, *[BENT] * _is_bent(horizons, values)])


def _is_bent(horizons: Array, values: Array) -> bool:
    if len(horizons) < 3:
        return False
    middle = len(horizons) // 2
    parts = (np.s_[: middle + 1], np.s_[middle:])
    early, late = (fitted_power(horizons[part], values[:, part]) for part in parts)
    assert early and late
    return abs(early.mean - late.mean) > max(MOST_BEND, (early.margin or 0) + (late.margin or 0))
