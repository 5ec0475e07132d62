import pytest


@pytest.fixture
def without_plots(monkeypatch):
    """For a test that reads a command's tables, since drawing its report takes far longer."""
    monkeypatch.setattr("jaxmarkup.report.page._drawn", lambda plots: ({}, {}))
