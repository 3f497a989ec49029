"""Progress on standard error, so that standard output holds results alone."""

import sys
import time

# Between one update and the next.
SECONDS_ON_A_TERMINAL = 0.2
SECONDS_ELSEWHERE = 10.0
ERASE_LINE = "\x1b[2K"


def say(message: str, show: bool = True) -> None:
    if show:
        print(message, file=sys.stderr, flush=True)


class Progress:
    """A counter that rewrites one line on a terminal, and prints a line now and then anywhere else."""

    def __init__(self, label: str, total: int, show: bool = True) -> None:
        self._label = label
        self._total = total
        self._show = show
        self._terminal = sys.stderr.isatty()
        self._started = self._printed = time.monotonic()
        self._line_open = False

    def update(self, done: int) -> None:
        now = time.monotonic()
        pause = SECONDS_ON_A_TERMINAL if self._terminal else SECONDS_ELSEWHERE
        if not self._show or now - self._printed < pause:
            return
        self._printed = now
        line = f"{self._label}: {done:,} of {self._total:,} ({now - self._started:.0f} s)"
        self._line_open = self._terminal
        print(line, end="\r" if self._terminal else "\n", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._line_open:
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
