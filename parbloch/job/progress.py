"""Progress with the time remaining: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable

from tqdm import tqdm

Log = Callable[[str], None]

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """Time is foretold from work, not from points, since a sweep's first points are the dear ones."""

    def __init__(self, total: int, log: Log | None) -> None:
        self._total, self._log = total, log
        self._solved = self._resumed = self._announced = 0
        self._work = self._expected = 0.0
        self._start = time.monotonic()
        self._last_line = -float("inf")
        self._bar: tqdm | None = None

    def update(self, event: str, points: int, work: float) -> None:
        """Note points that are "resumed", "expected" or "solved", and their work."""
        if event == "resumed":
            self._resumed += points
        elif event == "expected":
            self._announced += points
            self._expected += work
        else:
            self._solved += points
            self._work += work
            self._show()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        if self._log is None:
            return
        now, done = time.monotonic(), self._solved + self._resumed
        expected = self._expected * (self._total - self._resumed) / max(self._announced, 1)
        left = max(expected - self._work, self._total - done) if done < self._total else 0
        elapsed = now - self._start
        times = (
            f"{tqdm.format_interval(elapsed)} elapsed, "
            f"about {tqdm.format_interval(elapsed * left / self._work)} remaining"
        )
        if sys.stdout.isatty():
            if self._bar is None:
                layout = "{n}/{total} wave vectors |{bar}| {desc}"
                self._bar = tqdm(total=self._total, file=sys.stdout, bar_format=layout, ncols=90)
            self._bar.n = done
            self._bar.set_description_str(times)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES or done == self._total:
            self._last_line = now
            self._log(f"{done}/{self._total} wave vectors, {times}")
