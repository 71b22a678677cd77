import io
import time
import types

import pytest

from fishweb._core import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_log_gets_lines_and_a_quiet_job_none(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    for show in (True, False):
        with progress.progress_bar("Work", 4, show=show) as advance:
            advance(1)
            advance(3)
    assert capsys.readouterr() == ("", "Work: 25%\nWork: 100%\n")


def test_the_clock_ticks_on_a_terminal_and_gives_way_to_other_output(monkeypatch):
    screen = Terminal()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_TICKS", 0.001)
    with progress.clock.running():
        deadline = time.monotonic() + 60
        while not screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.001)
        with progress.clock.hidden():
            cleared = screen.getvalue()
            time.sleep(0.02)
            assert screen.getvalue() == cleared
    assert cleared.startswith("\rWorking: ") and cleared.endswith(" \r")
    assert screen.getvalue().endswith(" \r")


def test_the_clock_stays_out_of_logs(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_TICKS", 0.001)
    with progress.clock.running():
        time.sleep(0.02)
    assert capsys.readouterr() == ("", "")


def notices(monkeypatch, steps, total, *, terminal=False, **options):
    """Each notice with the second at which it came, for units of work that take these times."""
    screen, now, found = (Terminal if terminal else io.StringIO)(), 0.0, []
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: now))
    with progress.progress_bar("Work", total, advice="Do less.", **options) as advance:
        for seconds in steps:
            now += seconds
            advance(1)
            said = screen.getvalue().split("Notice: ")[1 + len(found) :]
            found += [(now, text.splitlines()[0]) for text in said]
    return found


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_job_says_so_once_and_early(monkeypatch, terminal):
    found = notices(monkeypatch, [100] + [1] * 200, 5 * 3600, terminal=terminal)
    assert found == [(108, "Work will take about 5 hours more at this pace. Do less.")]


@pytest.mark.parametrize(
    ("steps", "total", "by", "needed"),
    [
        ([3600] * 3, 12, 7200, "10 hours"),
        ([20] * 9, 21_600, 100, "5 days"),
        ([0.01] * 9 + [1] * 3000, 9000, 20, "1 hour"),
    ],
)
def test_slow_units_are_measured_too(monkeypatch, steps, total, by, needed):
    ((when, text),) = notices(monkeypatch, steps, total)
    assert when <= by and f"about {needed} more" in text


def test_compiling_is_not_taken_for_work(monkeypatch):
    assert notices(monkeypatch, [900, 50, 0.1, 40] + [0.1] * 500, 30_000) == []


def test_work_that_an_earlier_run_finished_is_neither_timed_nor_awaited(monkeypatch):
    assert notices(monkeypatch, [1] * 50, 100_000, done=99_000) == []
    assert "2 hours" in notices(monkeypatch, [1] * 50, 100_000, done=92_800)[0][1]


def test_parts_add_up_to_the_whole_however_they_are_reported():
    reported = []
    with progress.in_parts(8, reported.append):
        with progress.in_parts(0.5):
            for _ in range(3):
                progress.partly_done(0.75)
        progress.partly_done(0.125)
    progress.partly_done(1)
    assert [units for units in reported if units] == [3, 1, 1, 3]


def reported(monkeypatch, run):
    """The units that a job reports, call by call."""
    calls = []
    monkeypatch.setattr(progress._Forecast, "advance", lambda self, units: calls.append(units))
    run()
    return [units for units in calls if units]


def test_one_group_of_projections_is_timed_batch_by_batch(monkeypatch, cli):
    cli("example", "riga")
    calls = reported(
        monkeypatch, lambda: cli("age", "project", "riga.toml", "--replicates", 5000, "--years", 3)
    )
    assert len(calls) > 1


def test_one_shape_is_timed_as_its_stocks_are_fitted(monkeypatch):
    import pandas as pd

    import fishweb as fw

    few = pd.read_csv(fw.datasets.path("predators"))
    many = pd.concat([few.assign(stock=few["stock"] + str(copy)) for copy in range(5)])
    calls = reported(monkeypatch, lambda: fw.surplus.fit(many, shape=1))
    assert len(calls) == 3 and sum(calls) == pytest.approx(1)
