"""Fixtures for the tests that read files and run the command."""

import numpy as np
import pytest

from cloudnet_env import InputError
from cloudnet_env.traces import read_trace
from cloudnet_lab.cli import main


@pytest.fixture
def save(tmp_path):
    """Writes text, lines or bytes to a file, and gives its path."""

    def write(content, name="data.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: read_trace(save(content), **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def message(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return message


@pytest.fixture
def check():
    """Asserts a trace's first time in UTC, its slot in minutes, and its first series."""

    def assert_reading(trace, first, minutes, values):
        values = list(values)
        times = np.datetime64(first) + np.arange(len(values)) * np.timedelta64(minutes, "m")
        np.testing.assert_array_equal(trace.times, times)
        np.testing.assert_allclose(trace.values[:, 0], values, rtol=1e-14)

    return assert_reading


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `cloudnet` in the test's folder. Gives its exit status, output and notes."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
