"""Run every benchmark, or those named: `python -m benchmarks [NAME ...]`."""

import importlib
import pkgutil
import sys
from pathlib import Path

known = [
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name[0] != "_"
]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
names, sys.argv[1:] = sys.argv[1:] or known, []
for name in names:
    importlib.import_module(f"benchmarks.{name}").main()
