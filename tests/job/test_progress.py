"""The forecast of the time remaining, against the time that recorded runs really took.

progress.json has the notices of real runs on small grids, as [seconds, event, tasks, work].
"""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from parbloch.job import progress

RECORDED = json.loads((Path(__file__).parents[1] / "data/progress.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
@pytest.mark.parametrize("groups", [1, 8])
@pytest.mark.parametrize("setup", [0, 2000])
def test_every_forecast_is_within_a_factor_of_two_and_a_tenth_of_the_run(name, groups, setup):
    """As on a grid 100 times as large, in groups that work alike, after a long or short set-up."""
    notices = [(setup + 100 * time, *rest) for time, *rest in RECORDED[name] for _ in range(groups)]
    forecast = progress.Forecast(sum(n for _, event, n, _ in notices if event == "solved"))
    end, given = notices[-1][0], []
    for now, event, tasks, work in notices:
        forecast.update(event, tasks, work, now)
        if forecast.seconds_left is not None:
            given.append(now - setup)
            # Work that was expected but not needed stays in the forecast until near the end.
            slack = 0.1 * (end - setup)
            assert (end - now) / 2 - slack <= forecast.seconds_left <= 2 * (end - now) + slack
    assert given[0] < 0.65 * (end - setup)


def test_the_log_has_no_forecast_until_it_means_something(monkeypatch):
    """Equal points take a minute each, however dear they were expected to be."""
    lines, clock = [], iter([0.0, 0.0, 0.0, *range(3540, 4200, 60)])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(progress, "_is_terminal", lambda: False)
    report = progress.Progress(12, "wave vectors", lines.append)
    report.update("resumed", 2, 0.0)
    report.update("expected", 10, 100.0)
    for _ in range(10):
        report.update("solved", 1, 1.0)
    assert lines[0] == "3/12 wave vectors, 59:00 elapsed"
    assert lines[2] == "5/12 wave vectors, 1:01:00 elapsed"
    assert lines[3] == "6/12 wave vectors, 1:02:00 elapsed, about 06:00 remaining"
    assert lines[-1] == "12/12 wave vectors, 1:08:00 elapsed, none remaining"
