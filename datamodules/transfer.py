"""Getting one file over HTTP: several servers, time-outs, back-off, and resuming."""

import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import urlsplit

import requests

from ..core.errors import first_line, require
from ..core.progress import log

PHYSIONET = ("https://physionet.org/files", "https://physionet-open.s3.amazonaws.com")
TIMEOUT = (10, 30)  # seconds to connect, and between bytes
RETRY_WAITS = (1.0, 2.0, 4.0, 8.0, 15.0, 30.0)  # seconds between two rounds over all servers
LONGEST_PAUSE = 600  # seconds. A server whose Retry-After asks for more is not waited for.
_ABSENT = (403, 404, 410)  # S3 answers 403 for a file that it does not have
_UNREACHABLE = "no connection"


class TransferError(Exception):
    """A failed transfer. requests' own errors are OSErrors, which would be taken for the disk's."""


class AbsentError(TransferError):
    """No server has the file."""


def addresses() -> list[str]:
    """The servers that ECGCS_MIRROR names, between commas or spaces; or else PhysioNet and its S3 mirror."""
    named = re.findall(r"[^\s,]+", os.environ.get("ECGCS_MIRROR", ""))
    for address in named:
        require(re.match(r"https?://[^/]", address), f"ECGCS_MIRROR holds '{address}'. Give http:// or https:// URLs.")
    return [address.rstrip("/") for address in named or PHYSIONET]


class Servers:
    """Servers that hold the same files. Threads share them, and each thread keeps its connection open."""

    def __init__(self) -> None:
        self._order = addresses()  # the one that answered last comes first
        self._main = self._order[0]
        self._paused_until = dict.fromkeys(self._order, 0.0)
        self._sessions: dict[int, requests.Session] = {}
        self.stopped = threading.Event()  # set it to end all transfers and waits

    def close(self) -> None:
        for session in self._sessions.values():
            session.close()

    def get(self, path: str, target: Path, problem: Callable[[Path], str], resume: bool = False) -> None:
        """Download `path`, and name it `target` once `problem` finds nothing wrong with it (returns "").

        Bytes gather in a hidden file. With `resume`, a later try or run goes on from its end, which is safe only
        if `problem` compares a checksum.
        """
        part, reason = target.with_name(f".{target.name}.partial"), ""
        candidates, lacking = list(self._order), list[str]()
        target.parent.mkdir(parents=True, exist_ok=True)
        for wait in (0.0, *RETRY_WAITS):
            self._wait(wait, reason)
            for server in sorted(candidates, key=self._pause):
                if (pause := self._pause(server)) > LONGEST_PAUSE:
                    reason = f"{urlsplit(server).hostname} asks to come back in {pause / 60:.0f} minutes"
                    candidates.remove(server)
                    continue
                self._wait(pause, f"{urlsplit(server).hostname} is busy")
                try:
                    self._receive(server, path, part, resume)
                    if not (reason := problem(part)):
                        part.replace(target)
                        self._order = sorted(self._order, key=lambda other: other != server)
                        return
                    part.unlink()
                except AbsentError:
                    candidates.remove(server)
                    lacking.append(server)
                except requests.RequestException as error:
                    reason = _UNREACHABLE if isinstance(error, requests.ConnectionError) else first_line(error)
            # The main server's word is enough if its mirrors cannot be reached, as behind a firewall.
            if self._main in lacking and (not candidates or reason == _UNREACHABLE):
                raise AbsentError("the server does not have it")
            if not candidates:
                break
        raise TransferError(reason)

    def _pause(self, server: str) -> float:
        return max(0.0, self._paused_until[server] - time.monotonic())

    def _wait(self, seconds: float, reason: str) -> None:
        if seconds >= 4:
            log.info("Download: %s. Trying again in %.0f s.", reason, seconds)
        if self.stopped.wait(seconds):
            raise TransferError("stopped")

    def _receive(self, server: str, path: str, part: Path, resume: bool) -> None:
        if (thread := threading.get_ident()) not in self._sessions:
            self._sessions[thread] = requests.Session()
        held = part.stat().st_size if resume and part.is_file() else 0
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        with self._sessions[thread].get(f"{server}/{path}", headers=headers, stream=True, timeout=TIMEOUT) as response:
            if held and response.status_code == 416:  # nothing lies past what is held
                return
            if response.status_code in _ABSENT:
                raise AbsentError(f"the server answers {response.status_code}")
            if not response.ok:
                self._paused_until[server] = time.monotonic() + _seconds(response.headers.get("Retry-After", ""))
                raise requests.RequestException(f"the server answers {response.status_code}")
            response.raw.enforce_content_length = True  # the default only from urllib3 2 on
            with part.open("ab" if response.status_code == 206 else "wb") as file:
                for chunk in response.iter_content(2**14):
                    self._wait(0, "")
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())


def _seconds(retry_after: str) -> float:
    """The header is a number of seconds or a date."""
    with suppress(ValueError):
        return (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    return 0.0
