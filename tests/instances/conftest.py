import pytest

from mipcallbacks.data import registry


@pytest.fixture
def without_plugins(monkeypatch):
    """Looking for other packages' formats takes longer than reading a small file."""
    monkeypatch.setattr(registry, "load_all", lambda group: {})
