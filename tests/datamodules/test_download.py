"""Downloads, against a server on loopback that lays files out as PhysioNet does."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecgcs.core import EcgcsError
from ecgcs.datamodules import ECGDataModule, download
from tests.support import kill_when, write_record

FOLDER = Path("data/nifeadb")


@pytest.fixture
def server(ecg, monkeypatch):
    for name in ("NR_11", "NR_12"):
        write_record("remote", name, ecg[:50_000], 1000, ["ECG"])
    files = {path.name: path.read_bytes() for path in Path("remote").iterdir()}
    files["SHA256SUMS.txt"] = "".join(
        f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items()
    ).encode()
    state = SimpleNamespace(asked=[], faults=[], files=files, release=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/nifeadb/1.0.0/")
            state.asked.append(name)
            fault, body = state.faults.pop(0) if state.faults and name.endswith(".dat") else None, files[name]
            self.send_response(503 if fault == "busy" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"corrupt": body[::-1], "cut": body[:100], "stall": body[:80_000]}.get(fault, body))
            if fault == "stall":
                state.release.wait(60)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("ECGCS_MIRROR", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("ECGCS_OFFLINE")
        monkeypatch.setattr(download, "RETRY_WAITS", (0, 0))
        monkeypatch.setattr(download, "TIMEOUT", (5, 1))
        yield state
        state.release.set()
        http.shutdown()


def fetch():
    return ECGDataModule("nifeadb", records=["NR_11"]).test_tracks[0]


def kept():
    return sorted(path.name for path in FOLDER.iterdir() if path.name != ".lock")


def test_only_what_is_needed_is_fetched_once(server):
    assert len(fetch().samples) == len(fetch().samples) == 50_000
    assert server.asked == ["SHA256SUMS.txt", "NR_11.hea", "NR_11.dat"]


@pytest.mark.parametrize("faults", [["busy", "corrupt"], ["cut", "stall"]])
def test_faults_are_retried(server, faults):
    server.faults += faults
    fetch()
    assert (FOLDER / "NR_11.dat").read_bytes() == server.files["NR_11.dat"] and server.asked.count("NR_11.dat") == 3


def test_a_file_that_never_matches_is_not_kept(server):
    server.faults += ["corrupt"] * 3
    with pytest.raises(EcgcsError, match=r"NR_11\.dat .*SHA-256"):
        fetch()
    assert kept() == ["NR_11.hea", "SHA256SUMS.txt"]


def test_a_killed_download_leaves_no_damage(server):
    server.faults.append("stall")
    kill_when(lambda: list(FOLDER.glob(".NR_11.dat.*")), "evaluate --method dct --data nifeadb --records NR_11")
    assert not (FOLDER / "NR_11.dat").exists()
    server.faults.clear()
    fetch()
    assert kept() == ["NR_11.dat", "NR_11.hea", "SHA256SUMS.txt"]


def test_later_damage_is_found_by_checksum(server):
    fetch()
    (FOLDER / "NR_11.dat").write_bytes(server.files["NR_11.dat"][::-1])
    with pytest.raises(EcgcsError, match="does not match SHA256SUMS"):
        fetch()


def test_offline_the_message_names_the_files_and_the_place(refused):
    line = refused("evaluate --method dct --data mitdb --records 100")
    assert "100.hea, 100.dat" in line and str(Path("data/mitdb").resolve()) in line
