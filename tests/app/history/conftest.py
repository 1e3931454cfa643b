import pytest

from ioc.app.history import disk, historian


@pytest.fixture(autouse=True)
def _hasty_writes_and_patient_waits(monkeypatch):
    monkeypatch.setattr(disk, "PAUSE_S", 0.01)
    monkeypatch.setattr(disk, "RETRY_S", 0.03)
    monkeypatch.setattr(disk, "SLOW_S", 60)
    monkeypatch.setattr(historian, "PATIENCE_S", 60)
