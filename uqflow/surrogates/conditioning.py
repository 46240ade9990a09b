"""The choice between the dense and the matrix-free posterior, and the limits of both."""

from uqflow.console.progress import Advance
from uqflow.errors import InputError
from uqflow.gp import matrix_free
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.posterior import Posterior
from uqflow.gp.process import Process
from uqflow.gp.sites import Sites
from uqflow.limits import MOST_EQUATIONS, MOST_INPUTS, MOST_SAMPLES

MOST_DENSE_EQUATIONS = 5000


def is_dense(sites: Sites) -> bool:
    return sites.block_size <= MOST_DENSE_EQUATIONS


def check_size(sites: Sites) -> None:
    (samples, inputs), equations = sites.points.shape, sites.size
    for count, limit, what in (
        (samples, MOST_SAMPLES, "samples"),
        (inputs, MOST_INPUTS, "inputs"),
        (equations, MOST_EQUATIONS, "values and derivatives"),
    ):
        if count > limit:
            raise InputError(
                f"there are {count:,} {what}, and the limit is {limit:,} (a dense fit would need "
                f"{24e-9 * equations**2:,.1f} GB); fit a part of them"
            )


def condition(
    process: Process,
    hyper: Hyperparameters,
    nugget: float | None,
    inflation: float,
    advance: Advance,
) -> tuple[Posterior, list[str]]:
    """The posterior, and anything that the user should be told about it."""
    if not is_dense(process.sites):
        return matrix_free.solve(process, hyper, nugget, advance)
    posterior = Posterior.of(process, hyper, nugget, inflation)
    advance(1.0)
    return posterior, []
