import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from dplqr import DataUnavailable
from dplqr.experiments import downloads

CONTENT = b"hour,count\n" * 1000


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A loopback server for "file.csv", whose ``reply`` is (status, body, claimed length).

    Any replies in ``before`` come first.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, length = served.before.pop(0) if served.before else served.reply
            served.requests += 1
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.reply, served.requests = (200, CONTENT, len(CONTENT)), 0
        served.before = []
        monkeypatch.setattr("time.sleep", lambda _: None)  # pooch pauses between its tries
        entry = f"http://127.0.0.1:{served.server_port}/x", hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(downloads, "FILES", {"file.csv": entry})
        monkeypatch.setenv("DPLQR_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("DPLQR_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("DPLQR_OFFLINE", raising=False)
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        yield served
        served.shutdown()


def test_a_download_is_cached_and_a_spoilt_cache_is_replaced(server):
    path = downloads.fetch("file.csv")
    assert downloads.fetch("file.csv").read_bytes() == CONTENT and server.requests == 1
    path.write_bytes(b"spoilt")
    assert downloads.fetch("file.csv").read_bytes() == CONTENT and server.requests == 2


@pytest.mark.parametrize(
    "reply", [(404, b"", 0), (200, b"other", 5), (200, CONTENT[:99], len(CONTENT))]
)
def test_a_broken_download_leaves_nothing_and_says_what_to_do(server, tmp_path, reply):
    server.reply = reply
    with pytest.raises(DataUnavailable, match="Save each") as error:
        downloads.fetch("file.csv")
    assert f"{tmp_path / 'cache'}, or" in str(error.value)
    assert "\n  file.csv from " in str(error.value)
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize(
    "failure", [(200, CONTENT[:99], len(CONTENT)), (200, b"other", 5), (503, b"", 0)]
)
def test_a_dropped_download_is_tried_again(server, failure):
    server.before = [failure] * 2
    assert downloads.fetch("file.csv").read_bytes() == CONTENT and server.requests == 3


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((404, b"", 0), "HTTP 404 Not Found"),
        ((502, b"", 0), "HTTP 502 Bad Gateway"),
        ((200, b"other", 5), "its hash was wrong"),
        ((200, CONTENT[:99], len(CONTENT)), "the connection failed or was dropped"),
    ],
)
def test_after_three_tries_the_cause_and_the_address_are_named(server, reply, cause):
    server.reply = reply
    with pytest.raises(DataUnavailable, match=f"(?s){cause}.*file.csv from http://127.0.0.1"):
        downloads.fetch("file.csv")
    assert server.requests == 3


def test_one_error_names_every_missing_file_and_only_the_first_is_tried(server, tmp_path):
    names = ["file.csv", "here.csv", "other.csv"]
    downloads.FILES.update(dict.fromkeys(names, downloads.FILES["file.csv"]))
    (tmp_path / "here.csv").write_bytes(CONTENT)
    server.before = [(404, b"", 0)] * 3
    with pytest.raises(DataUnavailable) as error:
        downloads.fetch_all(names)
    assert [name in str(error.value) for name in names] == [True, False, True]
    assert server.requests == 3
    assert [path.name for path in downloads.fetch_all(names)] == names


def test_a_cache_that_cannot_be_made_is_named(server, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    with pytest.raises(DataUnavailable, match=r"File exists.*Save each"):
        downloads.fetch("file.csv")
    assert server.requests == 0


@pytest.mark.parametrize("shown", [0, 1])
def test_progress(server, monkeypatch, capsys, shown):
    monkeypatch.setenv("DPLQR_PROGRESS", str(shown))
    downloads.fetch("file.csv")
    printed = capsys.readouterr()
    assert ("downloading file.csv" in printed.err) == shown and not printed.out


def test_offline_makes_no_request(server, monkeypatch):
    monkeypatch.setenv("DPLQR_OFFLINE", "1")
    with pytest.raises(DataUnavailable, match="DPLQR_OFFLINE"):
        downloads.fetch("file.csv")
    assert server.requests == 0


def test_the_named_folder_comes_first_and_is_checked(server, tmp_path):
    (given := tmp_path / "file.csv").write_bytes(CONTENT)
    assert downloads.fetch("file.csv") == given
    given.write_bytes(b"edited")
    with pytest.raises(DataUnavailable, match="wrong SHA-256"):
        downloads.fetch("file.csv")
    assert given.read_bytes() == b"edited" and server.requests == 0
