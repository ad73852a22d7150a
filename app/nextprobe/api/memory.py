"""Hands freed memory back to the operating system. Only glibc holds on to so much of it."""

import ctypes
import sys
import threading

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_trim = getattr(_libc, "malloc_trim", None)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_RELEASE_EVERY = 1.0


def release_freed_memory() -> None:
    if _trim is not None:
        _trim(0)


def keep_releasing_memory(stopping: threading.Event) -> None:
    """Release it every second, or the process would stay as large as its largest import."""
    if _libc is None or _trim is None:
        return
    # Left alone, glibc raises both limits as it sees large blocks, and each thread keeps 64 MB.
    _libc.mallopt(_M_MMAP_THRESHOLD, 4 * 2**20)
    _libc.mallopt(_M_TRIM_THRESHOLD, 8 * 2**20)

    def run() -> None:
        release_freed_memory()
        while not stopping.wait(_RELEASE_EVERY):
            release_freed_memory()

    threading.Thread(target=run, name="memory", daemon=True).start()
