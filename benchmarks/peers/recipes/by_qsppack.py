"""qsppack: its direct method, NLFT. The user chooses the FFT's length, and the search for it is not timed."""

import qsppack

from benchmarks.peers._answers import phase_figures

ERROR = 1e-10


def phases(series):
    for doublings in (3, 5, 7):
        length = 2 ** (len(series).bit_length() + doublings)

        def solve(series, length=length):
            return qsppack.solve(series[::2], 0, {"method": "NLFT", "N": length})[0]

        figures = phase_figures(solve, series)
        yield {"way": f"NLFT, N = {length:,}", **figures}
        if figures["error"] <= ERROR:
            return
