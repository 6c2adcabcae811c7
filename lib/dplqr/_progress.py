"""One progress line on standard error, for any task that turns out to take a while.

The line is made only once it is due. Making one for each task, with tqdm's own ``delay``, would
add a tenth to the time of a small solve, and start a thread.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

#: Seconds before the line appears.
DELAY = 3.0


@dataclass
class _Line:
    began: float
    delay: float
    bar: Any = None


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def task(shown: bool = True, patience: float = 1) -> Iterator[None]:
    """Start the clock, unless this is part of a larger task. The line is wiped at the end."""
    if _line.get():
        yield
        return
    shown = shown and os.environ.get("DPLQR_PROGRESS") != "0"
    line = _Line(time.monotonic(), delay=DELAY * patience if shown else float("inf"))
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        if line.bar is not None:
            line.bar.close()


def step(text: str) -> None:
    """Say what the task is doing now."""
    line = _line.get()
    if line is None:
        return
    elapsed = time.monotonic() - line.began
    if elapsed < line.delay:
        return
    text = f"{elapsed:.0f} s: {text}"
    if line.bar is None:
        from tqdm import tqdm

        line.bar = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=0)
    line.bar.set_description_str(text, refresh=False)
    line.bar.update()
