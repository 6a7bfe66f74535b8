"""What the benchmarks share."""

import time

import numpy as np
from rich.console import Console

from qpde.reports._tables import table


def show(title, header, rows):
    console = Console(width=120)
    console.print(table(title, rows, header))
    console.print()


def timed(call):
    """The result of a call, and the processor seconds that it took."""
    start = time.process_time()
    result = call()
    return result, time.process_time() - start


def exponent(x, y):
    """The slope of log y against log x."""
    return float(np.polyfit(np.log(np.asarray(x, dtype=float)), np.log(np.asarray(y, dtype=float)), 1)[0])
