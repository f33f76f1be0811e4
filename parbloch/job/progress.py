"""Progress with the time remaining: a bar on a terminal, plain lines in a log."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

Log = Callable[[str], None]

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """The time left is estimated from work, not from tasks: a sweep's first tasks cost the most."""

    def __init__(self, total: int, task_name: str, log: Log | None) -> None:
        self._total, self._task_name, self._log = total, task_name, log
        self._solved = self._resumed = self._announced = 0
        self._work = self._expected = 0.0
        self._start = time.monotonic()
        self._last_line = -float("inf")
        self._on_terminal = log is not None and _is_terminal()
        self._bar: tqdm | None = None

    def update(self, event: str, tasks: int, work: float) -> None:
        """Note tasks that are "resumed", "expected" or "solved", and their work."""
        if event == "resumed":
            self._resumed += tasks
        elif event == "expected":
            self._announced += tasks
            self._expected += work
        else:
            self._solved += tasks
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
        remaining = self._total - done
        # On average, the tasks to come cost no more than those that are done.
        left = min(max(expected - self._work, remaining), remaining * self._work / self._solved)
        elapsed = now - self._start
        times = (
            f"{tqdm.format_interval(elapsed)} elapsed, "
            f"about {tqdm.format_interval(elapsed * left / self._work)} remaining"
        )
        if self._on_terminal:
            if self._bar is None:
                layout = "{n}/{total} " + self._task_name + " |{bar}| {desc}"
                self._bar = tqdm(
                    total=self._total, file=sys.stdout, bar_format=layout, ncols=80, nrows=20
                )
            self._bar.n = done
            self._bar.set_description_str(times)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES or done == self._total:
            self._last_line = now
            self._log(f"{done}/{self._total} {self._task_name}, {times}")


def _is_terminal() -> bool:
    """Open MPI gives every rank a pseudo-terminal, so there the launcher's own output decides."""
    if not sys.stdout.isatty() or "OMPI_COMM_WORLD_RANK" not in os.environ:
        return sys.stdout.isatty()
    try:
        own, process = os.readlink("/proc/self/fd/1"), str(os.getppid())
        while (output := os.readlink(f"/proc/{process}/fd/1")) == own:
            process = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1]
    except OSError:
        return False
    return output.startswith(("/dev/pts/", "/dev/tty"))
