import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests that never look at the report, whose figures are slow to render."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
