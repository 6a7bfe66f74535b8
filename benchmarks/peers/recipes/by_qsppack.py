"""qsppack: its direct method, NLFT. The user chooses the FFT's length, and the search for it is not timed."""

import qsppack

from benchmarks.peers._answers import phase_figures, response_error

ERROR = 1e-10


def phases(series):
    def solve(series):
        return qsppack.solve(series[::2], 0, {"method": "NLFT", "N": length})[0]

    length = 2 ** (len(series).bit_length() + 2)
    while response_error(solve(series), series) > ERROR and length < 2**22:
        length *= 2
    yield {"way": f"NLFT, N = {length:,}", **phase_figures(solve, series)}
