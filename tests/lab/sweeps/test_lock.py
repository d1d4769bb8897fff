"""A disk with no locks of its own, where a marker file outlives its sweep."""

import errno
import os
import time

import pytest

from cloudnet_env import InputError
from cloudnet_lab.sweeps import lock

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.filterwarnings("ignore:.*flock")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def path(request, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    (tmp_path / "store").mkdir()
    return tmp_path / "store/lock"


def test_the_marker_of_a_sweep_that_died_on_another_machine_is_taken_over(path):
    path.write_text("12345\nanother-machine\n")
    with lock.held(path):
        assert path.read_text().startswith(str(os.getpid()))


def test_the_marker_of_a_running_sweep_is_respected(path, monkeypatch):
    monkeypatch.setattr(lock, "MISSED_BEATS", 1000)
    with lock.held(path):
        time.sleep(0.05)
        with pytest.raises(InputError, match=r"Another sweep .* delete .*lock"), lock.held(path):
            pass
