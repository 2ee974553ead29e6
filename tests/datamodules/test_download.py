"""Downloads, against a server on loopback that lays files out as PhysioNet does."""

import gzip
import hashlib
import threading
import time
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb

from benchmarks.file_table import table
from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import ECGDataModule, download, folder, transfer
from ecgcs.datamodules.checksums import TABLE, Checksums, benchmark_files, read_list
from tests.support import kill_when, summary, write_record

FOLDER = Path("data/nifeadb")


def publish(state, files=None):
    state.files |= files or {}
    sums = (f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in state.files.items())
    state.files["SHA256SUMS.txt"] = "".join(sums).encode()


@contextmanager
def serving(files):
    """`faults` are dealt out to the next requests for names that end in `faulty`."""
    state = SimpleNamespace(asked=[], ranges=[], times=[], faults=[], files=files, release=threading.Event())
    state.root, state.faulty, state.connections = "/nifeadb/1.0.0/", ".dat", set()

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self):
            name = self.path.removeprefix(state.root)
            state.asked.append(name)
            state.times.append(time.time())
            state.connections.add(self.client_address)
            fault = state.faults.pop(0) if state.faults and name.endswith(state.faulty) else None
            first = int(self.headers.get("Range", "bytes=0-")[6:-1]) * (fault != "no ranges")
            state.ranges.append(first)
            body = b"<html><body>Please log in</body></html>" if fault == "login" else files.get(name, b"")[first:]
            if isinstance(fault, tuple):  # a status, and when to come back
                self.send_response(fault[0])
                self.send_header("Retry-After", fault[1])
            else:
                status = 404 if name not in files else 416 if not body else 206 if first else 200
                self.send_response(503 if fault == "busy" else status)
            self.send_header("Content-Length", str(len(body)))
            if fault:  # or the client's next try could race with the closing of this connection
                self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write({"corrupt": body[::-1], "cut": body[:100], "stall": body[:80_000]}.get(fault, body))
            if fault == "stall":
                state.release.wait(60)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.handle_error = lambda *_: None  # a client that hangs up
        threading.Thread(target=http.serve_forever, args=(0.02,), daemon=True).start()
        state.url = f"http://127.0.0.1:{http.server_port}"
        try:
            yield state
        finally:
            state.release.set()
            http.shutdown()


@pytest.fixture
def server(ecg, monkeypatch):
    """It holds nifeadb's NR_11 and NR_12. Our own table of files is empty, unless a test asks for the real one."""
    for name in ("NR_11", "NR_12"):
        write_record("remote", name, ecg[:50_000], 1000, ["ECG"])
    with serving({path.name: path.read_bytes() for path in Path("remote").iterdir()}) as state:
        publish(state)
        monkeypatch.setenv("ECGCS_MIRROR", state.url)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("ECGCS_OFFLINE")
        monkeypatch.setattr(transfer, "RETRY_WAITS", (0, 0))
        monkeypatch.setattr(transfer, "TIMEOUT", (5, 1))
        for module in (download, folder):
            monkeypatch.setattr(module, "benchmark_files", lambda _: Checksums({}))
        yield state


@pytest.fixture
def physionet(server, databases, monkeypatch):
    """Some records of `wide` and `stress` in PhysioNet's layout, with no list of checksums."""
    for module in (download, folder):
        monkeypatch.setattr(module, "benchmark_files", benchmark_files)
    server.root = "/"
    server.files.clear()
    for root, pattern in {
        "ptb-xl/1.0.1": "**/00009_hr.*",
        "ludb/1.0.1": "data/151.*",
        "ecgiddb/1.0.0": "Person_01/*",
        "ecg-arrhythmia/1.0.0": "**/JS0036[01].*",
        "challenge-2017/1.0.0": "**/A01[12]0[12].*",
        "aftdb/1.0.0": "*/n05.*",
        "challenge-2015/1.0.0": "*/v101l.*",
        "vfdb/1.0.0": "418.*",
    }.items():
        source = databases / root.partition("/")[0]
        for file in (*source.glob(pattern), *source.glob("*.csv")):
            path = file.relative_to(source).as_posix().replace("training/A", "training/A01/A")
            server.files[f"{root}/{path}"] = file.read_bytes()
    return server


def fetch():
    return ECGDataModule("nifeadb", records=["NR_11"]).test_tracks[0]


def kept():
    return sorted(path.name for path in FOLDER.iterdir() if path.name not in (".lock", ".downloaded"))


def test_only_what_is_needed_is_fetched_once(server):
    assert len(fetch().samples) == len(fetch().samples) == 50_000
    ECGDataModule("nifeadb").load(["NR_12"])
    assert sorted(server.asked) == ["NR_11.dat", "NR_11.hea", "NR_12.dat", "NR_12.hea", "SHA256SUMS.txt"]


@pytest.mark.parametrize("faults", [["busy", "corrupt"], ["cut", "stall"]])
def test_faults_are_retried(server, faults):
    server.faults += faults
    fetch()
    assert (FOLDER / "NR_11.dat").read_bytes() == server.files["NR_11.dat"] and server.asked.count("NR_11.dat") == 3


def test_a_file_that_never_matches_is_not_kept(server):
    server.faults += ["corrupt"] * 3
    with pytest.raises(EcgcsError, match=r"NR_11\.dat does not match its checksum"):
        fetch()
    assert not any("NR_11.dat" in name for name in kept())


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
    with pytest.raises(EcgcsError, match="does not match the folder's checksums"):
        fetch()


def test_offline_the_message_names_the_files_and_the_place(refused):
    line = refused("evaluate --method dct --data mitdb --records 100")
    assert "100.hea, 100.dat" in line and str(Path("data/mitdb").resolve()) in line


@pytest.mark.parametrize(("then", "resumed"), [([], True), (["no ranges"], False)])
def test_a_broken_file_goes_on_from_where_it_stopped(server, then, resumed):
    server.faults += ["stall", *then]
    fetch()
    assert (max(server.ranges) > 60_000) == resumed and server.asked.count("NR_11.dat") == 2
    assert (FOLDER / "NR_11.dat").read_bytes() == server.files["NR_11.dat"]


@pytest.mark.parametrize("held", [lambda body: body, lambda body: b"x" * 500, lambda body: body * 2])
def test_what_an_earlier_run_left_is_checked(server, held):
    FOLDER.mkdir(parents=True)
    (FOLDER / ".NR_11.dat.partial").write_bytes(held(server.files["NR_11.dat"]))
    fetch()
    assert (FOLDER / "NR_11.dat").read_bytes() == server.files["NR_11.dat"] and len(kept()) == 3


def test_a_login_page_never_replaces_the_checksums(server):
    fetch()
    server.faulty, server.faults = "SUMS.txt", ["login"] * 6
    with pytest.raises(EcgcsError, match="login page"):
        ECGDataModule("nifeadb").load(["NR_01"])  # the stored list lacks it
    assert (FOLDER / "SHA256SUMS.txt").read_bytes() == server.files["SHA256SUMS.txt"]
    (FOLDER / "SHA256SUMS.txt").write_text("<html>")
    with pytest.warns(EcgcsWarning, match="no file is checked"):
        fetch()


def test_annotations_are_fetched_again_and_checked(server, ecg):
    write_record("mit", "100", ecg[:3000], 360, ["MLII"])
    wfdb.wrann("100", "atr", np.array([50, 400]), ["N", "V"], write_dir="mit")
    publish(server, {path.name: path.read_bytes() for path in Path("mit").iterdir()})
    server.root, server.faulty, server.faults = "/mitdb/1.0.0/", ".atr", ["corrupt"] * 3 + ["busy"] * 3
    with pytest.raises(EcgcsError, match=r"100\.atr"):
        ECGDataModule("mitdb").load(["100"])
    with pytest.warns(EcgcsWarning, match="without some annotations"):
        assert ECGDataModule("mitdb").load(["100"])[0].beats is None
    assert ECGDataModule("mitdb").load(["100"])[0].beats.tolist() == [50, 400]
    Path("data/mitdb/100.atr").write_bytes(server.files["100.atr"][2:])
    with pytest.raises(EcgcsError, match=r"100\.atr is damaged"):
        ECGDataModule("mitdb").load(["100"])


def test_subfolders_tables_and_versions(server, databases):
    source, deep = databases / "ptb-xl", "records500/00000/00009_hr"
    names = ["ptbxl_database.csv", "scp_statements.csv", f"{deep}.hea", f"{deep}.dat"]
    publish(server, {name: (source / name).read_bytes() for name in names})
    server.root = "/ptb-xl/1.0.1/"
    assert ECGDataModule("ptb-xl", records=["9"]).test_tracks[0].labels == ("normal",)
    assert sorted(server.asked) == sorted(["SHA256SUMS.txt", *names])
    for end in (".hea", ".dat"):  # a flat copy is read as well, and still checked
        Path(f"data/ptb-xl/{deep}{end}").rename(f"data/ptb-xl/00009_hr{end}")
    assert len(ECGDataModule("ptb-xl").load(["9"])) == 8 and len(server.asked) == 5
    Path("data/ptb-xl/00009_hr.dat").write_bytes(server.files[names[3]][::-1])
    with pytest.raises(EcgcsError, match="damaged"):
        ECGDataModule("ptb-xl").load(["9"])


def test_a_list_of_checksums_cannot_name_a_file_outside_the_folder():
    lines = [f"{'0' * 64} {path}" for path in ("../a.hea", "/tmp/a.hea", "b/../../a.hea", "C:/a.hea", "b/a.hea")]
    Path("list").write_text("\n".join(lines))
    assert list(read_list(Path("list"), "SHA256SUMS.txt").digests) == ["b/a.hea"]


@pytest.mark.parametrize(
    ("data", "records"),
    [
        ("wide", "ptb-xl/9 chapman/JS00360 ludb/151 cinc2017/A01101 ecgid/Person_01"),
        ("stress", "vfdb/418 aftdb/n05 cinc2015/v101l artefacts/ptb-xl/9+rail"),
    ],
)
def test_the_benchmarks_need_no_list_and_outlast_a_bad_server(physionet, cli, data, records):
    physionet.faulty, physionet.faults = "", [(429, "0"), None, None, None, "cut", None, None, None, "busy"]
    err = cli(f"evaluate --method dct --rate 0.1 --data {data} --records {records} --out a").err
    fetched = [path for path in Path("data").rglob("[!.]*") if path.is_file()]
    megabytes = sum(path.stat().st_size for path in fetched if path.suffix != ".csv") / 1e6
    assert f"Downloading {len(fetched)} files of {data} ({megabytes:.1f} MB" in err and "differ" not in err
    assert len(physionet.asked) == len(fetched) + 3 and set(physionet.asked) <= set(physionet.files)
    assert summary("a")["data"].iloc[0] == data


def test_two_connections_carry_all_files(physionet):
    ECGDataModule("ludb").load(["151"])
    assert len(physionet.asked) == 10 and len(physionet.connections) <= 2


@pytest.mark.parametrize(("name", "algorithm"), [("SHA256SUMS.txt", "sha256"), ("training/MD5SUMS", "md5")])
def test_a_file_that_differs_from_our_table_needs_the_servers_word(physionet, name, algorithm):
    root, header = "challenge-2017/1.0.0/", "training/A01/A01101.hea"
    physionet.files[root + header] = physionet.files[root + header].replace(b"1000/mV", b"2000/mV")
    with pytest.raises(EcgcsError, match=r"A01101\.hea does not match its checksum"):
        ECGDataModule("cinc2017").load(["A01101"])
    assert physionet.asked.count(root + name) == 1
    digest = hashlib.new(algorithm, physionet.files[root + header]).hexdigest()
    physionet.files[root + name] = f"{digest} {header.removeprefix(name.rpartition('MD5')[0])}\n".encode()
    with pytest.warns(EcgcsWarning, match="A01101 differ from those"):
        assert len(ECGDataModule("cinc2017").load(["A01101"])) == 1


def test_holdout_downloads_though_its_headers_differ_in_comments_and_date(physionet, cli):
    for name in [name for name in physionet.files if name.endswith(".hea")]:
        record, rest = physionet.files[name].split(b"\n", 1)
        physionet.files[name] = b" ".join([*record.split()[:4], b"05:05:15 2/03/2017\r\n"]) + rest + b"\n# revised\n"
    err = cli("evaluate --method dct --rate 0.1 --data holdout --records chapman/JS00361 cinc2017/A01202 --out a").err
    assert "Downloading 5 files of holdout" in err
    assert "differ" not in err and "checksum" not in err
    assert summary("a")["data"].iloc[0] == "holdout"


def test_a_record_that_no_list_confirms_is_taken_with_a_warning(physionet):
    for ending in (".hea", ".mat"):
        content = physionet.files[f"challenge-2017/1.0.0/training/A01/A01101{ending}"].replace(b"A01101", b"A02000")
        physionet.files[f"challenge-2017/1.0.0/training/A02/A02000{ending}"] = content
    physionet.files["challenge-2017/1.0.0/training/MD5SUMS"] = b"0" * 32 + b" A02/A02000.hea"  # out of date
    with pytest.warns(EcgcsWarning, match="No checksum on the server confirms A02000"):
        assert len(ECGDataModule("cinc2017").load(["A02000"])) == 1
    with pytest.raises(EcgcsError, match=r"has no file training/A09/A09999\.hea"):
        ECGDataModule("cinc2017").load(["A09999"])


@pytest.mark.parametrize("damage", [lambda body: body[:50_000], lambda body: b"<html>Please log in</html>"])
def test_a_table_is_checked_by_its_content(physionet, damage):
    name = "ptb-xl/1.0.1/ptbxl_database.csv"
    whole = physionet.files[name]
    physionet.files[name] = damage(whole)
    with pytest.raises(EcgcsError, match="is not that table"):
        ECGDataModule("ptb-xl").load(["9"])
    physionet.files[name] = whole + b"9" + whole.splitlines(True)[-1]  # PhysioNet's has more rows than our copy
    assert len(ECGDataModule("ptb-xl").load(["9"])) == 8


@pytest.mark.parametrize("when", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_retry_after_is_honoured(server, when):
    server.faults.append((429, when()))
    fetch()
    first, second = (at for at, name in zip(server.times, server.asked, strict=True) if name == "NR_11.dat")
    assert second - first > 0.5


def test_a_server_that_asks_for_hours_is_not_waited_for(server):
    server.faults.append((503, "7200"))
    with pytest.raises(EcgcsError, match="come back in 120 minutes"):
        fetch()


@pytest.mark.parametrize("fault", ["busy", "corrupt", "login", (404, ""), (429, "300")])
def test_the_next_server_stands_in_and_is_then_asked_first(server, monkeypatch, fault):
    with serving(server.files) as mirror:
        monkeypatch.setenv("ECGCS_MIRROR", f"{server.url}, {mirror.url}/")
        server.faulty, server.faults = "", [fault] * 99
        assert len(fetch().samples) == 50_000 and server.asked == ["SHA256SUMS.txt"]


def test_a_mirror_that_is_down_does_not_stand_in_the_way_of_a_database_without_a_list(server, monkeypatch):
    with serving({}) as mirror:
        monkeypatch.setenv("ECGCS_MIRROR", f"{server.url},{mirror.url}")
    del server.files["SHA256SUMS.txt"]
    with pytest.warns(EcgcsWarning, match="No checksum"):
        assert len(fetch().samples) == 50_000


def test_the_addresses(monkeypatch):
    """As strings only."""
    monkeypatch.delenv("ECGCS_MIRROR", raising=False)
    assert transfer.addresses() == ["https://physionet.org/files", "https://physionet-open.s3.amazonaws.com"]
    assert sum(transfer.RETRY_WAITS) >= 60
    monkeypatch.setenv("ECGCS_MIRROR", "http://127.0.0.1:1/a/")
    assert transfer.addresses() == ["http://127.0.0.1:1/a"]
    monkeypatch.setenv("ECGCS_MIRROR", "my-copy")
    with pytest.raises(EcgcsError, match="ECGCS_MIRROR holds 'my-copy'"):
        transfer.addresses()


def test_the_shipped_table_is_that_of_the_real_files(databases):
    assert gzip.decompress(TABLE.read_bytes()).decode() == table(databases)
