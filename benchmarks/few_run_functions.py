"""Functions of several inputs on which a few runs are fitted: small engineering models."""

import numpy as np

from benchmarks.functions import FUNCTIONS, Function


def reactor(factor, energy, heat, stay, feed, loss, fouling, gain):
    """The yield of the middle one of two reactions in a stirred tank."""
    rate = factor * np.exp(2 * (1 - energy / heat))
    return gain * feed * rate * stay / ((1 + rate * stay) * (1 + loss * fouling * stay))


def truss(chord_modulus, web_modulus, chord_area, web_area, *loads):
    """The sag in the middle of the truss of 23 bars of Lee and Kwak (2006), by virtual work."""
    loads = np.array(loads)
    of_chords, of_web = [36, 100, 140, 140, 100, 36], np.sqrt(2) * np.array([2, 6, 10, 10, 6, 2])
    chords, web = chord_modulus * chord_area, web_modulus * web_area
    return of_chords @ loads / chords + of_web @ loads / web


def one_direction(*x):
    """A wave along a direction that is no input's own."""
    return np.sin(2 * 0.75 ** np.arange(len(x)) @ np.array(x))


def epidemic(contact, incubation, recovery, seeded, immune, distancing):
    """The share that has been infected after 100 days of an SEIR model, by Euler's method."""
    susceptible, exposed, infectious = 1 - immune, 0 * contact, seeded
    for day in range(100):
        caught = contact * (1 - distancing * day / 100) * susceptible * infectious
        onset, recovered = exposed / incubation, infectious / recovery
        susceptible, exposed = susceptible - caught, exposed + caught - onset
        infectious = infectious + onset - recovered
    return 1 - immune - susceptible


def climate(forcing, aerosol, feedback, curvature, exchange, upper, deep, efficacy, *weak):
    """The warming after 150 years of a two-layer energy balance, with six weak forcings."""
    drive = forcing - aerosol + 0.3 * 0.7 ** np.arange(len(weak)) @ np.array(weak)
    surface = ocean = 0 * forcing
    for year in range(150):
        uptake = exchange * (surface - ocean)
        loss = feedback * surface * (1 - curvature * np.tanh(surface / 4))
        surface = surface + (drive * year / 100 - loss - efficacy * uptake) / upper
        ocean = ocean + uptake / deep
    return surface


def flood(flow, friction, downstream, upstream, dyke, bank, length, width):
    """A river's overflow of a dyke: Iooss and Lemaitre (2015), with uniform inputs."""
    depth = (flow / (width * friction * np.sqrt((upstream - downstream) / length))) ** 0.6
    return downstream + depth - dyke - bank


def two_masses(heavy, light, stiff, soft, first_damping, second_damping, intensity):
    """The RMS force in the spring of a light mass on a heavy one, under white noise.

    After Der Kiureghian and De Stefano (1991).
    """
    first, second = np.sqrt(stiff / heavy), np.sqrt(soft / light)
    mean, damping = (first + second) / 2, (first_damping + second_damping) / 2
    tuning = 4 * damping**2 + ((first - second) / mean) ** 2
    shared = damping * second_damping
    shared = shared / (first_damping * second_damping * tuning + light / heavy * damping**2)
    power = (first_damping * first**3 + second_damping * second**3) * first
    square = np.pi * intensity / (4 * second_damping * second**3) * shared * power
    return soft * np.sqrt(square / (4 * damping * mean**4))


def exchanger(hot_flow, cold_flow, hot_inlet, cold_inlet, area, wall, fouling, hot, cold):
    """The hot outlet's temperature, in a counterflow heat exchanger."""
    resistance = 1 / (hot * hot_flow**0.8) + 1 / (cold * cold_flow**0.8) + wall + fouling
    units, ratio = area / (resistance * 2000 * hot_flow), 2000 * hot_flow / (4200 * cold_flow)
    decay = np.exp(-units * (1 - ratio))
    return hot_inlet - (1 - decay) / (1 - ratio * decay) * (hot_inlet - cold_inlet)


def dose(amount, absorption, clearance, central, transfer, peripheral, lag):
    """A drug's concentration six hours after an oral dose, in two compartments."""
    out, there, back = clearance / central, transfer / central, transfer / peripheral
    total = out + there + back
    root = np.sqrt(total**2 - 4 * out * back)
    rates = [(total + root) / 2, (total - root) / 2, absorption]
    terms = (
        (back - rate) * np.exp(-rate * (6 - lag)) / ((rates[i - 1] - rate) * (rates[i - 2] - rate))
        for i, rate in enumerate(rates)
    )
    return amount * absorption / central * sum(terms)


def _function(formula, *ends, held_out=False):
    bounds = list(zip(ends[::2], ends[1::2], strict=True))
    return Function(formula, bounds, 0, held_out)


_PUBLISHED = "park", "friedman", "otl circuit", "piston", "borehole", "wing weight", "sobol g"
_HELD_OUT = "dette", "bratley"
FEW_RUN_FUNCTIONS = {
    **{name: FUNCTIONS[name] for name in _PUBLISHED},
    "reactor": _function(reactor, *[0.6, 1.4] * 8),
    "truss": _function(truss, *[1.6e11, 2.6e11] * 2, 1.5e-3, 2.5e-3, 7e-4, 13e-4, *[3e4, 7e4] * 6),
    "one direction": _function(one_direction, *[0, 1] * 10),
    "epidemic": _function(epidemic, 0.25, 0.6, 2, 6, 3, 8, 1e-4, 1e-3, 0, 0.3, 0, 0.6),
    "climate": _function(
        climate, 3, 4.5, 0.3, 1.8, 0.7, 1.8, 0, 0.4, 0.5, 1, 5, 10, 60, 200, 0.9, 1.7, *[-1, 1] * 6
    ),
    **{name: FUNCTIONS[name] for name in _HELD_OUT},
    "flood": _function(
        flood,
        *(500, 3000, 15, 45, 49, 51, 54, 56, 7, 9, 55, 56, 4990, 5010, 295, 305),
        held_out=True,
    ),
    "two masses": _function(
        two_masses,
        *(1.2, 1.8, 0.008, 0.012, 0.7, 1.3, 0.007, 0.013, 0.02, 0.08, 0.01, 0.04, 80, 120),
        held_out=True,
    ),
    "exchanger": _function(
        exchanger,
        *(0.5, 1.5, 0.8, 2, 380, 420, 280, 300, 2, 6, 5e-5, 2e-4, 0, 6e-4, 800, 1600, 2000, 4000),
        held_out=True,
    ),
    "dose": _function(dose, 80, 120, 1.5, 3, 3, 12, 25, 60, 2, 10, 30, 120, 0, 1.5, held_out=True),
}
