"""Stop promptly on a signal. Finished wave vectors are on disk already, so nothing is saved."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

# EX_TEMPFAIL: the same command, run again, goes on from where this one stopped.
STOPPED = 75
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


def stop_on_signals(speaks: Callable[[], bool]) -> None:
    """Exit with STOPPED on SIGTERM, SIGUSR1 or SIGINT; say so if `speaks()`.

    Python runs a handler only between bytecodes, and a rank may sit in MPI for minutes. So a
    thread waits for the signal's number on a pipe.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in _SIGNALS:
            pass
        if speaks():
            message = (
                f"parbloch: stopped by {signal.Signals(number).name}. Finished wave vectors are "
                "saved; run the same command again to resume.\n"
            )
            with suppress(OSError):
                os.write(2, message.encode())
        else:
            time.sleep(0.3)  # the first rank to leave makes the launcher kill the speaker
        os._exit(STOPPED)

    signal.set_wakeup_fd(writer)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()
