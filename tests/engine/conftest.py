import pytest


@pytest.fixture
def brief_rehearsals(monkeypatch):
    """One run and a few trials, for tests to which any threshold will do."""
    monkeypatch.setattr("sensornet.study.rehearsal._MOST_RUNS", 1)
    monkeypatch.setattr("sensornet.study.calibration._MOST_TRIES", 3)
