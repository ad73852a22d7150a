"""Simulated time."""

import time

SPEED = 240


class DemoClock:
    """Stands wherever it is put while the past is written, then runs fast enough to watch."""

    def __init__(self) -> None:
        self.hold(time.time())

    def __call__(self) -> float:
        return self._origin + (time.monotonic() - self._set_at) * self._speed

    def hold(self, at: float) -> None:
        self._origin, self._set_at, self._speed = at, time.monotonic(), 0

    def run_from(self, at: float) -> None:
        self.hold(at)
        self._speed = SPEED
