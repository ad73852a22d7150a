"""Hands freed memory back to the operating system."""

import ctypes
import sys

# Only glibc has it, and only glibc holds on to so much.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    if _trim is not None:
        _trim(0)
