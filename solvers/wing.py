"""An airliner's wing in OpenAeroStruct: a vortex lattice, coupled to a tubular spar."""

from typing import Any

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

import uqflow as uq

STRENGTH, SOUND = 200e6, 295.4  # Pa, as the spar's model has it; m/s
FLIGHT = {  # each with its units
    "alpha": (5.0, "deg"),
    "beta": (0.0, "deg"),
    "Mach_number": (0.84, None),
    "re": (1e6, "1/m"),
    "rho": (0.38, "kg/m**3"),
    "CT": (9.80665 * 17e-6, "1/s"),
    "R": (11.165e6, "m"),
    "W0": (1.2e5, "kg"),
    "speed_of_sound": (SOUND, "m/s"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}
LINKS = {  # from the geometry to the flight
    "local_stiff_transformed": ["coupled.wing"],
    "nodes": ["coupled.wing", "wing_perf"],
    "mesh": ["coupled.wing"],
    "radius": ["wing_perf"],
    "thickness": ["wing_perf"],
    "t_over_c": ["wing_perf"],
}


def surface() -> dict[str, Any]:
    """NASA's Common Research Model, on a coarse mesh."""
    shape = {"num_y": 7, "num_x": 2, "wing_type": "CRM", "symmetry": True, "num_twist_cp": 2}
    mesh, twist = generate_mesh(shape)
    wing = {"name": "wing", "symmetry": True, "mesh": mesh, "twist_cp": twist}
    wing |= {"S_ref_type": "wetted", "CL0": 0.0, "CD0": 0.015, "k_lam": 0.05, "c_max_t": 0.303}
    wing |= {"t_over_c_cp": np.array([0.15]), "with_viscous": True, "with_wave": False}
    wing |= {"fem_model_type": "tube", "thickness_cp": np.full(2, 0.1), "fem_origin": 0.35}
    wing |= {"E": 70e9, "G": 30e9, "yield": STRENGTH, "safety_factor": 1.0, "mrho": 3e3}
    wing |= {"wing_weight_ratio": 2.0, "exact_failure_constraint": False}
    return wing | {"struct_weight_relief": False, "distributed_fuel_weight": False}


def problem() -> Any:
    built, wing = om.Problem(reports=False), surface()
    model, given = built.model, om.IndepVarComp()
    for name, (value, units) in FLIGHT.items():
        given.add_output(name, value, units=units)
    model.add_subsystem("given", given, promotes=["*"])
    speed = om.ExecComp(f"v = {SOUND} * Mach_number", v={"units": "m/s"})
    model.add_subsystem("speed", speed, promotes=["*"])
    model.add_subsystem("wing", AerostructGeometry(surface=wing))
    model.add_subsystem("flight", AerostructPoint(surfaces=[wing]), promotes_inputs=[*FLIGHT, "v"])
    for name, parts in LINKS.items():
        model.connect(f"wing.{name}", [f"flight.{part}.{name}" for part in parts])
    for name in ("cg_location", "structural_mass"):
        model.connect(f"wing.{name}", f"flight.total_perf.wing_{name}")
    stress = om.ExecComp(f"ratio = (1 + failure) * {STRENGTH} / strength", strength=STRENGTH)
    model.add_subsystem("stress", stress)
    model.connect("flight.wing_perf.failure", "stress.failure")
    built.setup(mode="rev")
    built.set_solver_print(-1)
    return built


solver = uq.solvers.OpenMDAO(
    problem,
    inputs={
        "alpha": "alpha",
        "tip_twist": "wing.twist_cp[0]",
        "tip_wall": "wing.thickness_cp[0]",
        "root_wall": "wing.thickness_cp[1]",
        "mach": "Mach_number",
        "density": "rho",
        "strength": "stress.strength",
    },
    outputs={
        "fuel": "flight.fuelburn",
        "lift_deficit": "flight.L_equals_W",
        "stress_ratio": "stress.ratio",
    },
    units={"fuel": "t"},
)
