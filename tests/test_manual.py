"""Runs the code in the README and the tutorials, as a reader would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cli

from epifit.catalogue import STUDIES

LONG_GUIDES = ["tutorial", "diffusions", "delays", "observations", "strata", "panels", "own-functions", "smc", "abc"]
LONG_GUIDES += ["history", "forecast", "backtest", "report"]
GUIDES = ["README.md", "docs/writing-a-model.md", "docs/time.md", "docs/rt.md"]
GUIDES += [pytest.param(f"docs/{page}.md", marks=pytest.mark.validation) for page in LONG_GUIDES]


@pytest.mark.parametrize("page", GUIDES)
def test_code_runs(page):
    """A page's Python blocks share their names until a command comes between them."""
    blocks, script = re.findall(r"^```(python|sh|toml)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S), ""
    assert blocks
    for language, code in [*blocks, ("sh", "")]:
        if language == "python":
            script += code
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        else:
            done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            script = ""
            for command in re.findall(r"^epifit (.*)", code, re.M):
                cli(*shlex.split(command, comments=True))


def test_links_lead_somewhere_and_every_setting_is_described():
    pages = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}
    for path, text in pages.items():
        for target in re.findall(r"\]\(([^)#:]+)[^):]*\)", text):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
    manual = "\n".join(pages.values())
    keys = {key for study in STUDIES.values() for key in study.settings.model_fields}
    assert not {key for key in keys if not re.search(rf"[`.]{key}\b", manual)}
