import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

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


@pytest.fixture
def two_threads():
    """For tests that compare with a worker, which has one BLAS thread where a user has several."""
    import scipy.linalg  # noqa: F401, as only a BLAS that is loaded takes the limit

    with threadpool_limits(2):
        yield
