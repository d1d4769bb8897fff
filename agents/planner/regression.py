"""Least squares for a group of like series, each of which borrows strength from the rest."""

import numpy as np

from cloudnet_env.checks import Array

# Series are scaled to a spread of 1. No fit is believed to be closer than this.
LEAST_VARIANCE = 1e-8


def pooled_fit(
    features: Array, targets: Array, weights: Array, prior: Array, shared: float, own: float
) -> Array:
    """Coefficients (S, F) that predict `targets` (S, n) from `features` (S, F, n).

    Each series is drawn towards the fit of the whole group, and that towards `prior` (F,). `shared`
    and `own` are the strengths of the two pulls, as precisions of a coefficient. They count against
    each series' measured noise, so clean data overrules them at once and noisy data slowly.
    """
    weighted = features * weights
    gram, moment = weighted @ features.mT, np.vecdot(weighted, targets[:, None])
    total, mass = np.vecdot(targets * weights, targets), weights.sum()
    identity = np.eye(len(prior))
    fit = np.broadcast_to(prior, moment.shape)
    for _ in range(2):
        explained = np.vecdot(fit, 2 * moment - np.vecdot(gram, fit[:, None]))
        noise = np.maximum((total - explained) / mass, LEAST_VARIANCE)[:, None]
        precision, pull = gram / noise[..., None], moment / noise
        group = np.linalg.solve(
            precision.mean(0) + shared * identity, pull.mean(0) + shared * prior
        )
        fit = np.linalg.solve(precision + own * identity, (pull + own * group)[..., None])[..., 0]
    return fit
