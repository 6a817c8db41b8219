"""Every figure arrives, in order, whatever becomes of the other painters."""

import os
import sys
import time
from functools import partial

import psutil
import pytest

from epifit.report import painters
from epifit.report.page import png
from epifit.report.parts import panels, styled


def test_figures_are_the_same_from_any_painter():
    def paintings():
        for number in range(1, 4):
            with styled():
                figure, axes = panels(1)
                axes[0].plot([0, number])
            yield partial(png, figure, 30)

    alone = painters.paint(list(paintings()), 1)
    assert painters.paint(list(paintings()), 3) == alone and len(set(alone)) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has other painters")
@pytest.mark.parametrize("fate", [lambda: None, lambda: os._exit(1), lambda: 1 / 0, lambda: time.sleep(600)])
def test_a_painter_may_die_or_hang(fate, monkeypatch, tmp_path):
    monkeypatch.setattr(painters, "_LEAST_PATIENCE_SECONDS", 0.1)
    parent, before = os.getpid(), set(psutil.Process().children())

    def painting(number):
        if os.getpid() != parent:
            (tmp_path / "taken").touch()
            fate()
        while not (tmp_path / "taken").exists():
            time.sleep(0.005)
        return bytes([number])

    assert painters.paint([partial(painting, number) for number in range(4)], 2) == [b"\0", b"\1", b"\2", b"\3"]
    assert set(psutil.Process().children()) <= before
