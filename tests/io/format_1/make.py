"""Write the files of format 1 that every later release must open.

    python -m tests.io.format_1.make

It adds a file for each example that has none. Files that a release has shipped are never written
again: `--replace` is only for a format that is not yet released.
"""

import json
import sys
from pathlib import Path

import kamdyn as kd
from tests.io.examples import MODELS, RESULTS, behaviour, example

FOLDER = Path(__file__).parent
BEHAVIOUR = FOLDER / "behaviour.json"


def make(replace):
    if replace:
        for path in [*FOLDER.glob("*.nc"), BEHAVIOUR]:
            path.unlink(missing_ok=True)
    known = json.loads(BEHAVIOUR.read_text()) if BEHAVIOUR.exists() else {}
    for name in MODELS | RESULTS:
        if (FOLDER / f"{name}.nc").exists():
            continue
        kd.save(example(name), FOLDER / f"{name}.nc")
        if name in MODELS:
            known[name] = behaviour(example(name)).tolist()
            lines = (f'  "{key}": {json.dumps(values)}' for key, values in known.items())
            BEHAVIOUR.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    make(replace="--replace" in sys.argv)
