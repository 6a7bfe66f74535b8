"""One case in a tool's environment: the request as JSON on stdin, its figures as JSON lines on stdout."""

import importlib
import json
import os
import resource
import signal
import sys
import traceback

WALL_PER_CPU = 10
"""The limit is in processor seconds, so that other load does not decide it. This ends a case that hangs."""


def measure(request, report):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (request["limit"], request["limit"] + 1))
    signal.alarm(WALL_PER_CPU * request["limit"])
    try:
        recipes = importlib.import_module(f"benchmarks.peers.recipes.by_{request['tool']}")
        for figures in getattr(recipes, request["problem"])(**request["arguments"]):
            report(figures)
    except Exception as error:
        traceback.print_exc()
        reason = " ".join(str(error).split())[:90]
        report({"status": f"failed: {type(error).__name__}: {reason}"})


def main():
    request, channel = json.load(sys.stdin), os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the tools print stays out of the figures

    def report(figures):
        print(json.dumps(figures), file=channel, flush=True)

    # A process starts with its parent's peak memory, so the case runs in a child of this small one.
    if not (child := os.fork()):
        measure(request, report)
        os._exit(0)
    _, status, usage = os.wait4(child, 0)
    report({"memory": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)})
    code = os.waitstatus_to_exitcode(status)
    if code in (-signal.SIGXCPU, -signal.SIGALRM):
        report({"status": f"timed out at {request['limit']} s"})
    elif code:
        report({"status": f"failed: exit status {code}"})


if __name__ == "__main__":
    main()
