"""Find the period of some series, or that they have none."""

from collections.abc import Sequence

import numpy as np

from cloudnet_env.checks import Array

MAX_PERIOD = 336
# A lag is judged once this many slots can be compared with those that lag before them.
MIN_OVERLAP = 3
# Evidence is charged DOUBT / √overlap against chance, and must then pass LEAST_MERIT.
DOUBT = 2.5
LEAST_MERIT = 0.15
# A shorter period has more cycles to learn from, so it wins with this share of the best evidence.
FUNDAMENTAL = 0.4
# The evidence that one group of series gives up to agree with the others.
AGREEMENT = 0.2


def evidence(series: Array) -> Array:
    """For each lag from 0 to `MAX_PERIOD`, how well `series` (n, S) repeats at that lag.

    With D(L) = Σ (y_t − y_{t−L})² / Σ (y_t² + y_{t−L}²), it is the log of D's mean from L/2 to L
    over D(L), less the charge for chance. It is near 0 for noise, and below 0 for a drift.
    """
    count = len(series)
    found = np.zeros(MAX_PERIOD + 1)
    lags = np.arange(1, min(MAX_PERIOD + 1, count - MIN_OVERLAP + 1) + 1)
    if len(lags) < 3:
        return found
    spectrum = np.fft.rfft(series, count + len(lags), axis=0)
    products = np.fft.irfft((spectrum * spectrum.conj()).real.sum(1), count + len(lags))[lags]
    squares = np.concatenate(([0.0], np.vecdot(series, series).cumsum()))
    overlap = count - lags
    # Dividing by the size of what is compared stops a lag from gaining by leaving out a surge.
    size = squares[overlap] + squares[-1] - squares[lags] + 1e-6 * overlap
    distance = np.maximum(1 - 2 * products / size, 1e-6)
    running = np.concatenate(([0.0], distance.cumsum()))
    usual = (running[lags] - running[(lags - 1) // 2]) / (lags - (lags - 1) // 2)
    merit = np.log(usual / distance) - DOUBT / np.sqrt(overlap)
    # The last lag is there only to show whether the one before it is a trough.
    trough = (distance[1:-1] <= distance[:-2]) & (distance[1:-1] <= distance[2:])
    found[lags[1:-1]] = np.maximum(merit[1:-1], 0.0) * trough
    return found


def periods(groups: Sequence[Array]) -> list[int]:
    """The period of each group of series, or 0 for none.

    A group with no clear period of its own takes that of the others. Clean arrivals show a day
    long before noisy prices do, and a pattern that is not there is later fitted as flat.
    """
    found = [evidence(series) for series in groups]
    shared = _best(np.sum(found, axis=0))

    def chosen(merit: Array) -> int:
        own = _best(merit)
        agrees = shared and (_multiple(own, shared) or merit[own] - merit[shared] <= AGREEMENT)
        return shared if agrees else own

    return [chosen(merit) for merit in found]


def _best(merit: Array) -> int:
    """The shortest lag that divides the best one and has most of its merit, or 0."""
    top = int(merit.argmax())
    rivals = np.flatnonzero(merit > max(FUNDAMENTAL * merit[top], LEAST_MERIT)).tolist()
    first = next((lag for lag in rivals if _multiple(top, lag)), 0)
    return max((lag for lag in rivals if first <= lag <= 1.2 * first), key=merit.item, default=0)


def _multiple(lag: int, period: int) -> bool:
    """Whether `lag` is near a multiple of `period`, which need not be a whole number of slots."""
    times = max(1, round(lag / period))
    return abs(lag - times * period) <= times * max(0.5, 0.05 * period)
