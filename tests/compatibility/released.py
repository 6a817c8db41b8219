"""What the release of format 1 wrote and offered. `fixtures/format_1/write.py` says how it was recorded."""

import json
import shutil
from pathlib import Path

from support import ROOT

FORMAT_1 = ROOT / "tests/fixtures/format_1"
CONTENTS, INTERFACE = (json.loads((FORMAT_1 / f"{name}.json").read_text()) for name in ("contents", "interface"))
STOPPED = sorted(path.name for path in (FORMAT_1 / "stopped").iterdir())


def lay_out(folder=None, to="old"):
    """Copies the inputs to the current directory and, beside them, a stored folder that then names them."""
    shutil.copytree(FORMAT_1 / "inputs", ".", dirs_exist_ok=True)
    if folder:
        shutil.copytree(FORMAT_1 / folder, to)
        for job in Path(to).glob("job.toml"):
            job.write_text(job.read_text().replace("/tmp/outbreak", Path.cwd().as_posix()))
