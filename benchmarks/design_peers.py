"""Dakota and BoTorch on the design problems. Each gives the solves that it took, and its design."""

import os
import re
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import uqflow as uq
from benchmarks.design_problems import PROBLEMS
from uqflow.analyses.optimisation.space import DesignSpace
from uqflow.designs import sobol
from uqflow.files.dakota import read_parameters

NESTED = """
environment top_method_pointer 'OUTER'
method id_method 'OUTER' model_pointer 'NESTED' {optimiser} max_iterations 40
  max_function_evaluations 300 convergence_tolerance 1e-5 output silent
model id_model 'NESTED' nested variables_pointer 'DESIGN' responses_pointer 'CRITERIA'
  optional_interface_pointer 'COST' optional_interface_responses_pointer 'OBJECTIVE'
  sub_method_pointer 'INNER' secondary_response_mapping {mapping}
variables id_variables 'DESIGN' {design}
responses id_responses 'CRITERIA' objective_functions 1
  nonlinear_inequality_constraints {limits} lower_bounds {limits}*0 upper_bounds {limits}*1e50
  {slopes} no_hessians
interface id_interface 'COST' fork analysis_drivers 'sh ask.sh' analysis_components 'cost'
responses id_responses 'OBJECTIVE' objective_functions 1 analytic_gradients no_hessians
method id_method 'INNER' {inner} output silent
method id_method 'PLAN' sampling samples {samples} seed 1 model_pointer 'ALL' output silent
model id_model 'KRIGING' surrogate global gaussian_process surfpack dace_method_pointer 'PLAN'
  variables_pointer 'RANDOM' responses_pointer 'MARGINS'
model id_model 'ALL' single variables_pointer 'BOTH' interface_pointer 'SOLVER'
  responses_pointer 'VALUES'
model id_model 'SINGLE' single variables_pointer 'RANDOM' interface_pointer 'SOLVER'
  responses_pointer 'MARGINS'
variables id_variables 'RANDOM' {design} {random}
variables id_variables 'BOTH' active all {design} {random}
interface id_interface 'SOLVER' fork analysis_drivers 'sh ask.sh' analysis_components 'solve'
responses id_responses 'VALUES' response_functions {limits} no_gradients no_hessians
responses id_responses 'MARGINS' response_functions {limits} {inner_slopes}
"""
DIFFERENCES = "numerical_gradients method_source dakota interval_type forward fd_step_size 1e-4"
OPTIMISERS = "conmin_mfd", "optpp_q_newton"


def _space(problem):
    question = uq.Optimisation(minimise=problem.objective, subject_to=problem.constraints)
    return DesignSpace(question.inputs_of(problem.inputs, problem.correlation or None))


def _variants(method, problem):
    """Each limit is on the margin at the reliability index, which is Dakota's sturdier form."""
    count = len(problem.limited)
    levels = f"num_gen_reliability_levels {count}*1 gen_reliability_levels {count}*{problem.index}"
    local = "local_reliability mpp_search {} nip {} " + levels + " model_pointer '{}'"
    plain = {"samples": 1, "slopes": "analytic_gradients"}
    if method == "form":
        for search in ("u_taylor_mpp", "u_two_point", "no_approx"):
            inner = local.format(search, "", "SINGLE")
            yield plain | {"inner": inner, "inner_slopes": f"{DIFFERENCES} no_hessians"}
    elif method == "sorm":
        inner = local.format("u_taylor_mpp", "integration second_order", "SINGLE")
        yield plain | {"inner": inner, "inner_slopes": f"{DIFFERENCES} quasi_hessians sr1"}
    else:
        for samples in (problem.budget * times for times in (1, 2, 3, 5, 8)):
            if method == "kriging":
                inner = local.format("no_approx", "", "KRIGING")
            else:
                order = 2 if samples < 3 * problem.budget else 4
                inner = f"polynomial_chaos expansion_order {order} collocation_points {samples} "
                inner += f"seed 1 fixed_seed samples_on_emulator 20000 {levels} model_pointer 'ALL'"
            own = {"samples": samples, "inner": inner, "inner_slopes": f"{DIFFERENCES} no_hessians"}
            yield own | {"slopes": DIFFERENCES.replace("1e-4", "1e-3")}


def _run_dakota(problem, settings):
    """Each design that it tries, with the solves until then, and last the one that it returns.

    Dakota gets shares of the ranges, standard normal scores and scaled outputs, which suits it.
    """
    space, names = _space(problem), problem.limited
    count, start = len(space.names), (space.start - space.lower) / space.widths
    scales = {name: values.std() for name, values in problem.sample(problem.near, 4096).items()}
    solved, tried, random = set(), [], space.dimension

    def design_at(shares):
        return space.lower + space.widths * (np.asarray(shares) - 1)

    def answer(asked):
        given = np.array([*asked.variables.values()], dtype=float)
        if asked.analysis_components == ["cost"]:
            tried.append((len(solved), design_at(given)))
            steps = np.vstack([given, given + 1e-6 * np.eye(count)])
            costs = np.array([problem.cost(design_at(e), None) for e in steps]) / problem.optimum
            (request,) = asked.requests.values()
            slopes = " ".join(map(str, (costs[1:] - costs[0]) / 1e-6))
            return f"{costs[0]}\n" * (request & 1) + f"[ {slopes} ]\n" * (request >> 1 & 1)
        x = space.paired(design_at(given[None, :count]), space.sample(given[None, count:]))[0]
        solved.add(x.tobytes())
        outputs, wanted = problem(x), zip(names, asked.requests.values(), strict=True)
        return "".join(f"{outputs[name] / scales[name]}\n" for name, request in wanted if request)

    def serve(folder):
        while words := (folder / "asked").read_text().split():
            (folder / words[1]).write_text(answer(read_parameters(folder / words[0])))
            (folder / "answered").write_text("\n")

    mapping = np.kron(np.eye(len(names)), [0, 0, 1])  # each output has two moments first
    settings = settings | {
        "limits": len(names),
        "mapping": " ".join(map(str, mapping.flat)),
        "design": f"continuous_design {count} lower_bounds {count}*1 upper_bounds {count}*2 "
        f"initial_point {' '.join(map(str, start + 1))}",
        "random": f"normal_uncertain {random} means {random}*0 std_deviations {random}*1",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.in").write_text(NESTED.format(**settings))
        (folder / "ask.sh").write_text('echo "$1 $2" > asked; read line < answered')
        os.mkfifo(folder / "asked"), os.mkfifo(folder / "answered")
        threading.Thread(target=serve, args=[folder], daemon=True).start()
        printed = ""
        with suppress(subprocess.TimeoutExpired):
            words = ["dakota", "-i", "study.in"]
            done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=30)
            printed = done.stdout
    if best := re.search(r"Best parameters\s+=((?:\s+\S+ cdv_\d+)+)", printed):
        return [*tried, (len(solved), design_at([*map(float, best[1].split()[::2])]))]
    return []


def dakota(method, name, seed):
    """The best of its settings: the first good design of a run that also ends at a good one."""
    problem, found, others = PROBLEMS[name], [], [(np.nan, PROBLEMS[name].near)]
    for settings, optimiser in product(_variants(method, problem), OPTIMISERS):
        if found and settings["samples"] > 1:
            break
        if tried := _run_dakota(problem, settings | {"optimiser": optimiser}):
            others.append(tried[-1])
            if problem.is_good(tried[-1][1]):
                found.append(next(each for each in tried if problem.is_good(each[1])))
    return min(found, key=lambda each: each[0]) if found else others[-1]


def botorch(name, seed):
    """As in its tutorials on risk measures: noisy expected improvement, in batches of four."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition import qLogNoisyExpectedImprovement, qSimpleRegret
    from botorch.acquisition.risk_measures import CVaR, VaR
    from botorch.models import SingleTaskGP
    from botorch.models.transforms.input import AppendFeatures, InputPerturbation
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    problem, cases = PROBLEMS[name], 32
    space = _space(problem)
    count, has_tolerances = len(space.names), space.inputs.is_chosen.all()
    low, high = space.inputs.quantiles([0.001, 0.999])
    low[space.columns], high[space.columns] = space.lower, space.upper
    offsets = space.even_sample(cases, seed).offsets
    if has_tolerances:
        transform = partial(InputPerturbation, torch.tensor(offsets / space.widths))
    else:
        transform = partial(
            AppendFeatures, torch.tensor(((offsets - low) / (high - low))[:, count:])
        )
    share = re.search(r"[\d.]+", problem.objective)[0]
    is_quantile = problem.objective.startswith("q")
    risk = VaR(float(share) / 100, cases) if is_quantile else CVaR(1 - float(share), cases)
    chance = ndtri(sobol(problem.budget, space.dimension, [seed, 1])) * (not has_tolerances)

    def points(shares, first):
        sample = space.sample(chance[first : first + len(shares)])
        return space.paired(space.lower + space.widths * shares, sample)

    def best(acquisition, size):
        bounds = torch.tensor([[0.0] * count, [1.0] * count], dtype=torch.double)
        return optimize_acqf(acquisition, bounds, size, 10, 128)[0].numpy()

    x = points(sobol(8, count, seed), 0)
    while True:
        scaled, gains = torch.tensor((x - low) / (high - low)), -problem(x.T)["y"][:, None]
        model = SingleTaskGP(scaled, torch.tensor(gains), input_transform=transform())
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        common = {"sampler": SobolQMCNormalSampler(torch.Size([128])), "objective": risk}
        if len(x) == problem.budget:
            return len(x), space.lower + space.widths * best(qSimpleRegret(model, **common), 1)[0]
        improvement = qLogNoisyExpectedImprovement(model, scaled[:, :count], **common)
        x = np.vstack([x, points(best(improvement, min(4, problem.budget - len(x))), len(x))])


DAKOTA = {f"dakota {each}": partial(dakota, each) for each in ("form", "sorm", "chaos", "kriging")}
PEERS = DAKOTA | {"botorch": botorch}
