import threading

import numpy as np
import pytest

import rdfit
from rdfit.engine import compiled
from rdfit.support import progress
from rdfit.support.progress import progress_bar


class Bars:
    """Stands in for the live display."""

    def __init__(self):
        self.titles, self.stopped, self.appeared = [], False, threading.Event()

    def add_task(self, title, total):
        self.titles.append(title)
        self.appeared.set()

    def stop(self):
        self.stopped = True

    def update(self, *_, **__):
        pass

    remove_task = update


@pytest.fixture
def bars(monkeypatch):
    bars = Bars()
    monkeypatch.setattr(progress, "_started_bars", lambda: bars)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    return bars


def test_a_first_compilation_says_so_in_a_notebook(bars, monkeypatch):
    def waiting():
        assert bars.appeared.wait(30)
        return lambda x: (x,)

    waiting.__module__ = "rdfit"
    monkeypatch.setitem(progress.sys.modules, "ipykernel", None)
    monkeypatch.setenv("RDFIT_CACHE", "")
    compiled.run(waiting, (), np.ones(1))
    assert bars.titles == ["Compiling the model"] and bars.stopped


def test_work_follows_the_choice_made_for_the_work_around_it(bars, monkeypatch):
    monkeypatch.setitem(progress.sys.modules, "ipykernel", None)
    with progress_bar("Ranking", 2, show=False), progress_bar("Fitting"):
        assert not progress._display.watched()
    assert not bars.titles


def test_nested_bars_share_one_display_and_keep_their_text(capsys):
    with progress_bar("Ranking", 2, show=True) as advance, progress_bar("Fitting I(time in [/2])", show=True):
        advance(1)
        progress._display.bars.refresh()
    printed = capsys.readouterr()
    assert "Ranking" in printed.err and "Fitting I(time in [/2])" in printed.err and not printed.out
    assert progress._display.bars is None


def test_every_step_that_grows_with_the_data_says_what_it_is_doing(birds, bird_fit, monkeypatch):
    titles = []
    monkeypatch.setattr(progress._display, "watched", lambda: titles.append(progress._display.works[-1].title))
    steps = {
        "Reading the data": lambda: rdfit.read(birds.to_frame()),
        "Testing the assumptions": lambda: rdfit.diagnose(birds),
        "Testing the fit": bird_fit.goodness_of_fit,
        "Working out the states": bird_fit.states,
        "Working out standard errors": lambda: bird_fit.estimates("phi"),
    }
    for title, step in steps.items():
        titles.clear()
        step()
        assert titles[0] == title
