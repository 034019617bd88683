"""Progress as a log file sees it."""

from fwdint.fitting import progress


def test_a_log_gets_a_line_each_minute_with_the_time_left(monkeypatch, capsys):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    now = [0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    with progress.progress_bar(True) as report:
        for done in range(1, 8):
            now[0] = 20 * done
            report("default", done, 10, "sampling")
        lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 2 and "3/10" in lines[0] and "6/10" in lines[1]
    assert all(line.rstrip().endswith("left") for line in lines)
