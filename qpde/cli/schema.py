"""`qpde schema`: print the JSON Schema of problem files."""

import json


def schema() -> None:
    """Print the JSON Schema of problem files, with which an editor completes, explains and checks keys.

    Save it with `qpde schema > qpde.schema.json`, and start a problem file with the line
    `#:schema ./qpde.schema.json`. Editors that use Taplo or Tombi, as VS Code can, then follow it.
    """
    from qpde.cli.problem_schema import problem_schema  # slow to import

    print(json.dumps(problem_schema(), indent=2))
