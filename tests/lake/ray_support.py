import contextlib
from pathlib import Path

from lake_support import BINARY


def _read(pid, name):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    return ""


def is_running(pid):
    return bool(_read(pid, "cmdline"))


def parent(pid):
    return int(_read(pid, "stat").rpartition(")")[2].split()[1])


def builders(store, step):
    """Only those of one test, since each has a store of its own."""
    start = "\0".join([str(BINARY), "build", step, f"--store={store}", ""])
    pids = [int(it.name) for it in Path("/proc").iterdir() if it.name.isdigit()]
    return [pid for pid in pids if _read(pid, "cmdline").startswith(start)]
