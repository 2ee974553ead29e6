"""Which release this is, as results and checkpoints record it."""

import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import distribution
from pathlib import Path


@cache
def full_version() -> str:
    """Such as 0.4.0+1a2b3c4, with the commit if this is a checkout or was installed from git. Edits add `.dirty`."""
    installed, root = distribution("ecgcs"), Path(__file__).resolve().parents[1]
    commit = json.loads(installed.read_text("direct_url.json") or "{}").get("vcs_info", {}).get("commit_id", "")[:7]
    if (root / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            describe = ["git", "describe", "--always", "--exclude=*", "--dirty=.dirty"]
            commit = subprocess.check_output(describe, cwd=root, text=True, stderr=subprocess.DEVNULL).strip()
    return f"{installed.version}+{commit}".rstrip("+")
