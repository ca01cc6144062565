"""Evaluates expressions with huggingface_hub, which is slow to import, in one process.

Each line of standard input is an expression. Its outcome is a line of JSON on descriptor 3.
"""

import json
import os
import sys

import huggingface_hub.file_download


def outcome(expression: str, names: dict[str, object]) -> dict[str, str]:
    try:
        return {"value": str(eval(expression, names))}
    except Exception as error:
        return {"exception": type(error).__name__, "message": str(error)}


def main() -> None:
    names: dict[str, object] = {"hub": huggingface_hub}
    with os.fdopen(3, "w") as outcomes:
        for expression in sys.stdin:
            print(json.dumps(outcome(expression, names)), file=outcomes, flush=True)


if __name__ == "__main__":
    main()
