"""The time that each phase of a run takes."""

import time


class Stopwatch:
    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Put the time since the last lap down to `phase`, under its key in the report."""
        now = time.perf_counter()
        self.laps[f"{phase}_seconds"], self._last = now - self._last, now
