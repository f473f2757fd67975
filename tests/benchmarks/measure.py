"""Time and memory of some work, here or in R."""

import gc
import shutil
import subprocess
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

ROUNDS = 3
_SHORTEST_TURN = 2.0
_LONGEST_TRACED = 4.0


@dataclass
class Side:
    """One side of a comparison, with its seconds for one call in each round."""

    name: str
    seconds: list[float] = field(default_factory=list, init=False)
    megabytes: float = field(default=0.0, init=False)
    answer: Any = field(default=None, init=False)

    def turn(self) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        pass


@dataclass
class InPython(Side):
    work: Callable[[], Any]

    def turn(self) -> None:
        """The mean time of the calls that fill two seconds, and how much the process grew."""
        process, finished = psutil.Process(), threading.Event()
        self.answer = None
        gc.collect()
        sizes = [process.memory_info().rss]

        def watch() -> None:
            while not finished.wait(0.05):
                sizes.append(process.memory_info().rss)

        threading.Thread(target=watch, daemon=True).start()
        calls, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < _SHORTEST_TURN:
            self.answer, calls = self.work(), calls + 1
        finished.set()
        self.seconds.append(elapsed / calls)
        self.megabytes = max(self.megabytes, (max(sizes) - sizes[0]) / 1e6)

    def finish(self) -> None:
        """Trace the allocations of quick work, which is more exact than watching the process."""
        if min(self.seconds) < _LONGEST_TRACED:
            tracemalloc.start()
            self.work()
            self.megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()


@dataclass
class InR(Side):
    """It records no time if R or the package is not installed."""

    package: str
    formula: str
    table: pd.DataFrame
    model: str = ""
    """Which of the fits in peers.R, if the package has several."""

    def turn(self) -> None:
        if shutil.which("Rscript") is None:
            return
        with tempfile.TemporaryDirectory() as folder:
            path, script = Path(folder) / "table.bin", Path(__file__).with_name("peers.R")
            self.table.to_numpy(float).T.tofile(path)
            fit = [self.package, self.model or self.package, path, self.formula]
            command = ["Rscript", script, *fit, *self.table.columns]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode == 3:
            return
        if done.returncode:
            raise RuntimeError(f"R's {self.package} failed: {done.stderr}")
        seconds, self.megabytes, *answer = map(float, done.stdout.split())
        self.seconds.append(seconds)
        self.answer = np.reshape(answer, (2, -1))


def in_turns(*sides: Side, rounds: int = ROUNDS) -> None:
    """Alternate the sides, so that a change in the machine's speed falls on them alike."""
    for _ in range(rounds):
        for side in sides:
            side.turn()
    for side in sides:
        side.finish()
