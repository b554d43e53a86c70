"""A progress bar in PyMC's style, which appears only once a wait has become noticeable."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from pymc.progress_bar import default_progress_theme
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

DELAY_SECONDS = 2.0

_state = threading.local()


@contextmanager
def progress(description: str, total: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar; with ``total=None`` it shows only the time.

    Within another such block it shows nothing, so the outermost caller decides.
    """
    if getattr(_state, "active", False):
        yield lambda count: None
        return
    console = Console(theme=default_progress_theme, stderr=True)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    # Bars in several threads would put back each other's redirected streams.
    bar = Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task(description, total=total)
    timer = threading.Timer(DELAY_SECONDS, bar.start)
    _state.active = True
    if shown:
        timer.start()
    try:
        yield partial(bar.advance, task)
        bar.update(task, total=1, completed=1)
    finally:
        _state.active = False
        timer.cancel()
        if shown:
            timer.join()
        if bar.live.is_started:
            bar.stop()


def in_chunks(
    function: Callable[[np.ndarray], Iterable[np.ndarray]], total: int, size: int, shown: bool
) -> list[np.ndarray]:
    """Call a function on runs of ``range(total)``, and join each of its results' first axes."""
    parts = []
    with progress("Evaluating draws", total, shown) as advance:
        for start in range(0, total, size):
            run = np.arange(start, min(start + size, total))
            parts.append(function(run))
            advance(len(run))
    return [np.concatenate(results) for results in zip(*parts, strict=True)]
