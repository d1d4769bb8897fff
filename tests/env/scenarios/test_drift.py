import numpy as np

from cloudnet_env import make_scenario


def test_drift_follows_its_documented_formula():
    series = make_scenario("drift", horizon=300).draw(4).series
    angle = 2 * np.pi * (np.arange(1, 301) + 100) ** 0.25
    waves = np.hstack((series["prices"] - 2, (series["arrivals"] - 60) / 20))
    # sin(φ + u) is a mix of sin φ and cos φ whose weights lie on the unit circle.
    basis = np.column_stack((np.sin(angle), np.cos(angle)))
    weights = np.linalg.lstsq(basis, waves)[0]
    np.testing.assert_allclose(basis @ weights, waves, atol=1e-9)
    np.testing.assert_allclose(np.hypot(*weights), 1)
