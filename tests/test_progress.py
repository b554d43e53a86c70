"""The progress bar that all long waits share."""

import sys
import threading

from rich.progress import Progress

from pymc_liebscher.progress import progress


def test_a_bar_leaves_the_streams_alone(monkeypatch):
    """Otherwise two bars that overlap in threads would leave them redirected for good."""
    started, start = threading.Event(), Progress.start
    monkeypatch.setattr(Progress, "start", lambda bar: (start(bar), started.set()))
    monkeypatch.setattr("pymc_liebscher.progress.DELAY_SECONDS", 0)
    # Rich redirects only on a terminal.
    monkeypatch.setattr("rich.console.Console.is_terminal", True)
    streams = sys.stdout, sys.stderr
    with progress("Waiting", 1, shown=True):
        assert started.wait(60)
        assert (sys.stdout, sys.stderr) == streams
