"""One large fit of the heat problem, for `speed`. It prints its times, error and peak memory."""

import json
import re
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import uqflow as uq
from uqflow.studies.heat import heat_study


def main(samples, d, noise, points, method):
    rng, study, fit = np.random.default_rng(0), heat_study(d, 0), uq.fit
    x, new = rng.random((samples, d)), rng.random((points, d))
    y, gradients = study.solve(x, gradient=True)
    error = noise * np.sqrt(np.mean(gradients**2, axis=0))
    gradients += error * rng.standard_normal(gradients.shape)
    options = {}
    if method == "fixed":
        options = {"method": "gek-le", "value_error": 0.01 * y.std(), "gradient_error": error[None]}
        options |= {"variance": y.var(), "correlation_range": 0.25 * d**0.5}
    with threadpool_limits(1):
        start = time.perf_counter()
        model = fit(x, y, gradients, **options)
        fitted = time.perf_counter()
        predicted = model.predict(new)
        end = time.perf_counter()
    truth, _ = study.solve(new[:1024], gradient=False)
    # Not getrusage, whose peak is inherited from the parent process.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    measured = {"fit": fitted - start, "predict": end - fitted, "megabytes": int(peak[1]) / 1024}
    misses = predicted[:1024] - truth
    measured["error"] = np.sqrt(np.mean(misses**2)) / truth.std()
    measured["held"] = np.mean(np.abs(misses) < 1.645 * model.predict_std(new[:1024]))
    print(json.dumps(measured))
