"""Small problems and plain formulas that several test modules share."""

import os
import shutil
import socket
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.special import ndtri

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"


def smooth(x):
    """Values and gradients of a smooth function with an interaction, for any number of inputs."""
    rates = 3.0 / np.arange(1, x.shape[1] + 1)
    values = np.sin(x @ rates) + x[:, 0] * x[:, -1]
    gradients = np.cos(x @ rates)[:, None] * rates
    gradients[:, 0] += x[:, -1]
    gradients[:, -1] += x[:, 0]
    return values, gradients


def sample(n, d, seed=0):
    x = np.random.default_rng(seed).random((n, d))
    return x, *smooth(x)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def central_differences(function, x, step=1e-6):
    """Derivatives along the last axis of x, stacked last."""
    shifts = step * np.eye(x.shape[-1])
    return np.stack([function(x + h) - function(x - h) for h in shifts], axis=-1) / (2 * step)


def needs(program):
    """Skip where a program is missing, except in CI, where its tests then fail."""
    missing = not shutil.which(program) and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"{program} is not installed")


@contextmanager
def server(*arguments):
    """Start a Python server on a free loopback port, its last argument, and yield its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with subprocess.Popen([sys.executable, *arguments, str(port)]) as process:
        try:
            wait_for(lambda: _listens(port))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_gone(pid):
    deadline = time.monotonic() + 10
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@contextmanager
def memory_under(limit):
    """Fails unless the block's allocations peak below `limit` bytes."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


class Stub:
    """A surrogate whose mean is any function, and whose errors are a stated Gaussian process."""

    scatter, spread, is_constant, approximation, work_per_point = 0.0, 1.0, False, None, 10**5

    def __init__(self, function, std=lambda x: np.full(len(x), 1e-9), reach=np.inf):
        self.predict, self.predict_std, self._reach = function, std, reach

    def predict_covariance(self, x):
        gaps = (x[:, None] - x) / self._reach
        return np.outer(*[self.predict_std(x)] * 2) * np.exp(-(gaps**2).sum(axis=2) / 2)

    def realisations(self, anchors, count, rng):
        """As for an infinite reach: each is off by one number of stds everywhere."""
        scores = ndtri((np.arange(count) + 0.5) / count)[:, None]
        return lambda x, **_: self.predict(x) + scores * self.predict_std(x)

    def sloped(self, level, *, is_upper):
        return self, level, is_upper
