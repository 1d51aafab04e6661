import io
import sys

import pytest

from iccstats import _progress, calibrate, n_groups_for_width


@pytest.fixture(autouse=True)
def _without_delay(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


@pytest.mark.parametrize("wanted", [True, False])
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_in_a_terminal_and_not_in_a_log(terminal, wanted, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    calibrate([4] * 10, 0.3, n_samples=50, progress=wanted)
    assert ("sample" in screen.getvalue()) == (terminal and wanted)


@pytest.mark.parametrize("notebook", [True, False])
@pytest.mark.parametrize("state", ["absent", "closed"])
def test_planning_needs_no_standard_error_stream(state, notebook, monkeypatch):
    expected = n_groups_for_width(0.3, sizes=4, width=0.5, n_samples=50)
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", closed if state == "closed" else None)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert n_groups_for_width(0.3, sizes=4, width=0.5, n_samples=50) == expected
