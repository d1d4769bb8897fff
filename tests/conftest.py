import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

pytest_plugins = ["reading_fixtures", "learning_fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    folder = os.environ.get("CLOUDNET_TEST_DATA")
    if not folder:
        pytest.skip("CLOUDNET_TEST_DATA does not name a folder of real data")
    return Path(folder)
