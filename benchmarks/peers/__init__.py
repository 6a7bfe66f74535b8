"""qpde beside its peers, on the same problems in one run: `python -m benchmarks peers --help`.

The peers' environments import this package too. They hold neither qpde nor rich, so `recipes`,
`_worker` and `_answers` must do without both.
"""


def main():
    from benchmarks.peers._command import run

    run()
