"""Fixtures for the tests that read files and run the command."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from cloudnet_env import InputError
from cloudnet_env.traces import read_trace
from cloudnet_env.traces import trace as reader
from cloudnet_env.traces.reading import Reading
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


@pytest.fixture
def following_hints(monkeypatch):
    """Follows every hint of every refusal, and requires a reading or another question."""
    offered = []
    option, suggest, further = Reading.option, Reading.suggest, reader._further_questions

    def offer_one(reading, name, value=True):
        offered.append((reading.answers, {name: value}, option(reading, name, value)))
        return offered[-1][2]

    def offer_several(reading, **options):
        text = suggest(reading, **options)
        offered[-len(options) :] = [(reading.answers, options, text)]
        return text

    def follow(first, requests, folder):
        for answers, options, text in [hint for hint in offered if hint[2] in first]:
            asked = [
                replace(r, answers=options if r.answers is answers else {}) for _, r in requests
            ]
            taken = next(filter(lambda reading: reading.answers, asked), None)
            if taken is None:
                continue
            pairs = zip(requests, asked, strict=True)
            try:
                reader._read([(source, own.answered(taken)) for (source, _), own in pairs], folder)
            except InputError as error:
                assert str(error) != first, f"{text} repeats the error"
        yield from further(first, requests, folder)
        offered.clear()

    monkeypatch.setattr(Reading, "option", offer_one)
    monkeypatch.setattr(Reading, "suggest", offer_several)
    monkeypatch.setattr(reader, "_further_questions", follow)


class _Replies(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        replies = self.server.replies.get(self.path, [(404, {}, "no such file")])
        status, headers, body = replies.pop(0) if len(replies) > 1 else replies[0]
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache of downloads."""
    monkeypatch.setenv("CLOUDNET_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def server(cache, monkeypatch):
    """A server on the loopback address. `serve(path, *replies)` gives the path's URL.

    A reply is a body, or a status, headers and a body. The last one repeats.
    """
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), _Replies) as http:
        http.requests, http.replies = [], {}

        def serve(path, *replies):
            http.replies[path] = [r if isinstance(r, tuple) else (200, {}, r) for r in replies]
            return f"http://127.0.0.1:{http.server_port}{path}"

        http.serve = serve
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()
