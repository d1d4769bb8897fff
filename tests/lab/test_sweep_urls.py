"""A sweep file fetches nothing unasked, and its results hold no key."""

import pytest

TABLE = "time,v\n2024-05-01T10:00Z,21\n2024-05-01T11:00Z,25\n"
GRID = "format = 1\nseeds = 1\n[[agents]]\nname = 'mosp'\n[[scenarios]]\n"


@pytest.mark.parametrize("entry", ["name = '{0}'", "name = 'job-scheduling'\nprices = '{1}'"])
def test_a_url_in_a_sweep(server, command, save, tmp_path, entry):
    server.serve("/a.csv", TABLE)
    scenario = server.serve("/s.toml?key=hush", "prices.file = 'a.csv'\narrivals.file = 'a.csv'")
    grid = save(GRID + entry.format(scenario, server.serve("/b.csv?key=hush", TABLE)), "grid.toml")
    words = ["sweep", grid, "--out", "out", "--workers", 1]
    assert "give --download" in command(*words)[2]
    assert not server.requests
    assert command(*words, "--download")[0] == 0
    saved = (path for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert not any(b"hush" in path.read_bytes() for path in saved)
