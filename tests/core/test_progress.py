import io
import time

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
