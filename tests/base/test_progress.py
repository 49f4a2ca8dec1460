import pytest

from mvmodels.base import progress


@pytest.mark.parametrize("wanted", [True, False])
def test_long_work_shows_a_bar_unless_silenced(monkeypatch, capsys, wanted):
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    monkeypatch.setattr(progress, "someone_is_watching", lambda: True)
    assert list(progress.track(range(5), "Working", progress=wanted)) == [0, 1, 2, 3, 4]
    assert ("Working" in capsys.readouterr().err) == wanted


def test_short_work_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "someone_is_watching", lambda: True)
    assert list(progress.track(range(5), "Working")) == [0, 1, 2, 3, 4]
    assert capsys.readouterr().err == ""
