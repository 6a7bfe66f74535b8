"""Run the benchmarks named, or all but `peers`: `python -m benchmarks [NAME ... | peers [OPTION ...]]`."""

import importlib
import pkgutil
import sys
from pathlib import Path

found = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
known = [name for name in found if name[0] != "_" and name != "peers"]
if sys.argv[1:2] == ["peers"]:  # it installs packages and has options, so it runs only when named first
    names, sys.argv[1:] = ["peers"], sys.argv[2:]
elif unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"Cannot run {', '.join(sorted(unknown))}. Choose from {', '.join(known)}; or peers alone.")
else:
    names, sys.argv[1:] = sys.argv[1:] or known, []
for name in names:
    importlib.import_module(f"benchmarks.{name}").main()
