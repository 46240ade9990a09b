"""GEK against GPyTorch at fixed hyperparameters. The tests do so for the lighter peers."""

import sys

import numpy as np
import torch

import uqflow as uq
from benchmarks.functions import FUNCTIONS
from benchmarks.peers import gpytorch_model


def main():
    function, ranges = FUNCTIONS["ishigami"], np.array([0.3, 0.2, 0.5])
    x, new = uq.designs.sobol(20, 3, 0), uq.designs.sobol(50, 3, 1)
    y, gradients = function(x), function.gradients(x)
    fixed = {"mean": 0.0, "variance": 9.0, "correlation_range": ranges}
    model = uq.fit(x, y, gradients, "gek-le", 0.1, 0.5, **fixed)

    peer = gpytorch_model(x, y, gradients)
    peer.kernel.outputscale = torch.tensor(9.0).double()
    peer.kernel.base_kernel.lengthscale = torch.tensor(ranges)
    peer.likelihood.noise = torch.tensor(0.005).double()
    peer.likelihood.task_noises = torch.tensor(np.array([0.1, 0.5, 0.5, 0.5]) ** 2 - 0.005)
    with torch.no_grad():
        posterior = peer.eval()(torch.tensor(new))
    gaps = {
        "mean": model.predict(new) - posterior.mean[:, 0].numpy(),
        "gradient": model.predict_gradient(new) - posterior.mean[:, 1:].numpy(),
        "variance": model.predict_std(new) ** 2 - posterior.variance[:, 0].numpy(),
    }
    for name, gap in gaps.items():
        print(f"largest difference in the {name}: {np.abs(gap).max():.1e}")
    return any(np.abs(gap).max() > 1e-6 for gap in gaps.values())


if __name__ == "__main__":
    sys.exit(main())
