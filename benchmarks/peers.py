"""The peer libraries, as their documentation sets them up. Each returns its predictor.

All get inputs in the unit cube and standardised values, which is the kindest case for them.
"""

import warnings
from functools import wraps
from math import comb

import numpy as np


def standardised(fit):
    @wraps(fit)
    def wrapper(x, y, gradients=None, **options):
        mean, std = y.mean(), y.std()
        with warnings.catch_warnings(action="ignore"):
            slopes = None if gradients is None else gradients / std
            predict = fit(x, (y - mean) / std, slopes, **options)
        return lambda points: mean + std * np.asarray(predict(points)).ravel()

    return wrapper


@standardised
def scikit_learn(x, y, _, start=1.0):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(x.shape[1], start))
    return GaussianProcessRegressor(kernel).fit(x, y).predict


@standardised
def openturns(x, y, _):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d = x.shape[1]
    kernel, basis = ot.SquaredExponential([1.0] * d), ot.ConstantBasisFactory(d).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(x), ot.Sample(y[:, None]), kernel, basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    model = regression.getResult().getMetaModel()
    return lambda points: model(ot.Sample(np.ascontiguousarray(points)))


@standardised
def smt_krg(x, y, _):
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values


@standardised
def smt_gekpls(x, y, gradients):
    from smt.surrogate_models import GEKPLS

    d = x.shape[1]
    limits = np.tile([0.0, 1.0], (d, 1))
    model = GEKPLS(n_comp=min(d, 3), extra_points=min(d, 2), xlimits=limits, print_global=False)
    model.set_training_values(x, y)
    for column in range(d):
        model.set_training_derivatives(x, gradients[:, [column]], column)
    model.train()
    return model.predict_values


def gpytorch_model(x, y, gradients):
    import gpytorch as gp
    import torch

    d = x.shape[1]

    class Model(gp.models.ExactGP):
        def __init__(self):
            targets = torch.tensor(np.column_stack([y, gradients]))
            likelihood = gp.likelihoods.MultitaskGaussianLikelihood(num_tasks=d + 1)
            super().__init__(torch.tensor(x), targets, likelihood)
            self.mean = gp.means.ConstantMeanGrad()
            self.kernel = gp.kernels.ScaleKernel(gp.kernels.RBFKernelGrad(ard_num_dims=d))

        def forward(self, points):
            return gp.distributions.MultitaskMultivariateNormal(
                self.mean(points), self.kernel(points)
            )

    return Model().double()


@standardised
def gpytorch(x, y, gradients):
    import gpytorch as gp
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(0)
    model = gpytorch_model(x, y, gradients)
    evidence = gp.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.1)
    for _ in range(100):
        optimiser.zero_grad()
        (-evidence(model(*model.train_inputs), model.train_targets)).backward()
        optimiser.step()
    model.eval()

    def predict(points):
        parts = torch.tensor(np.ascontiguousarray(points)).split(max(400 // (x.shape[1] + 1), 16))
        with torch.no_grad(), gp.settings.skip_posterior_variances():
            return torch.cat([model(part).mean[:, 0] for part in parts]).numpy()

    return predict


@standardised
def botorch(x, y, _):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)
    model = SingleTaskGP(torch.tensor(x), torch.tensor(y[:, None]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return lambda points: model.posterior(torch.tensor(points)).mean.detach().numpy()


@standardised
def sparse_chaos(x, y, _, is_normal=False):
    """Least-angle regression, with the total degree that has the least corrected left-out error."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d, results = x.shape[1], []
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.Normal() if is_normal else ot.Uniform(0, 1)] * d
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    for degree in range(1, 13):
        if (size := comb(d + degree, d)) > 1500:
            break
        strategies = ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
        data = ot.Sample(x), ot.Sample(y[:, None]), basis.getMeasure()
        algorithm = ot.FunctionalChaosAlgorithm(*data, *strategies)
        algorithm.run()
        results.append(algorithm.getResult())
    model = min(results, key=lambda result: min(result.getErrorHistory())).getMetaModel()
    return lambda points: model(ot.Sample(np.ascontiguousarray(points)))


FURTHER_VALUE_PEERS = {"BoTorch": botorch, "OpenTURNS chaos": sparse_chaos}
VALUE_PEERS = {"SMT KRG": smt_krg, "scikit-learn": scikit_learn, "OpenTURNS": openturns}
GRADIENT_PEERS = {"SMT GEKPLS": smt_gekpls, "GPyTorch": gpytorch}
