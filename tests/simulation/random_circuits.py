"""Random devices and circuits for test_mixed_features.py, in the terms of the reference.

Each function takes the names of the features that its result must have.
"""

import numpy as np

from tests import lines
from tests.circuit_schedule import Family, PairGate, Pulse, Qubit


def random_pulse(rng, angle):
    """A pulse that is off the sample grid, and poor enough to depend on the carrier phase."""
    duration = rng.uniform(14e-9, 22e-9)
    amplitude = angle / (np.pi * duration) * rng.uniform(0.95, 1.05)
    quadrature, detuning, chirp = rng.uniform(-1, 1, 3) * [5e-10, 1e6, 1e-10]
    return Pulse(duration, amplitude, quadrature, detuning, chirp)


def random_family(rng):
    duration, *parameters = random_pulse(rng, np.pi)
    return Family(duration, *((each, rng.uniform(-0.1, 0.1) * each) for each in parameters))


def with_rx(rng, program):
    """The program with about half of its SX gates replaced by rotations by any angle."""

    def replaced(item):
        if isinstance(item, list):
            return [replaced(each) for each in item]
        if not isinstance(item, tuple):
            return item
        if item[0] == "sx" and rng.random() < 0.5:
            return ("rx", item[1], rng.uniform(-7, 7))
        return tuple(map(replaced, item))

    return replaced(program)


def random_filter(rng, spacing, undelayed):
    """Four taps, of which one comes early."""
    weights = rng.uniform(-0.05, 0.05, 4) + np.array([0, undelayed, 0, 0])
    return tuple(zip(weights, spacing * np.arange(-1, 3), strict=True))


def random_leak(rng):
    """A plain ratio, or a filter with a late tap."""
    direct, late = rng.uniform(0.03, 0.1, 2) * rng.choice([-1, 1], 2)
    return ((direct, 0.0), (late, rng.uniform(0.5e-9, 3e-9)))[: rng.integers(1, 3)]


def with_pair_gates(rng, qubit, takes_turns):
    """The qubit with gates on both ports. They need not be good ones to test a simulator."""

    def on_both(own):
        partner = random_pulse(rng, rng.uniform(-1, 1))._replace(duration=own.duration)
        return PairGate(own, partner, rng.uniform(-1, 1), takes_turns)

    cx = on_both(random_pulse(rng, np.pi / 2))
    return qubit._replace(sx=on_both(qubit.sx), x=qubit.x and on_both(qubit.x), cx=cx)


def random_qubit(rng, features, frequency):
    qubit = Qubit(frequency, frequency, random_pulse(rng, np.pi / 2), random_pulse(rng, np.pi))
    spacing = rng.uniform(1e-9, 3e-9)
    # A pair's tables hold an offset to the first order only. The second goes as the square of
    # duration / t2_star, and these longer times keep it under 1e-6 a gate.
    microsecond = 8e-6 if "coupled" in features else 1e-6
    changes = {
        "line": {"line": lines.Line(loss_db=rng.uniform(0.5, 3), delay=rng.uniform(3e-9, 9e-9))},
        "converter": {"held": True},
        "predistortion": {"taps": random_filter(rng, spacing, 1)},
        "crosstalk": {"leak": random_leak(rng)},
        "cancellation": {"cancellation": tuple(random_filter(rng, spacing, k) for k in (1, 0))},
        "white_noise": {
            "t1": rng.uniform(3, 6) * microsecond,
            "t2": rng.uniform(2, 4) * microsecond,
            "thermal_population": rng.uniform(0, 0.1),
        },
        "quasistatic_noise": {"t2_star": rng.uniform(0.8, 1.5) * microsecond},
        "readout_error": {"misread": tuple(rng.uniform(0, 0.08, 2))},
        "detuned_frame": {"frame": frequency + rng.uniform(-5e5, 5e5)},
        "x_as_two_sx": {"x": None},
        "any_angle": {"rx": random_family(rng)},
    }
    for feature in features:
        qubit = qubit._replace(**changes.get(feature, {}))
    return with_pair_gates(rng, qubit, "turns" in features) if "cx" in features else qubit


def random_gates(rng, qubits):
    """One pulse on each of these qubits, after a virtual Z and perhaps a delay."""
    program = []
    for qubit in qubits:
        program.append(("rz", qubit, rng.uniform(-np.pi, np.pi)))
        if rng.random() < 0.3:
            program.append(("delay", qubit, rng.uniform(1e-9, 30e-9)))
        program.append(("x" if rng.random() < 0.35 else "sx", qubit))
    return program


def random_program(rng, features):
    def any_qubit():
        return int(rng.integers(2))

    def block():
        joins = "cz" in features and rng.random() < 0.4
        gates = random_gates(rng, [any_qubit(), any_qubit()]) + [("cz",)] * joins
        if "cx" in features and rng.random() < 0.4:
            control = any_qubit()
            gates.append(("cx", control, 1 - control))
        return gates

    parts = [[("barrier",)], [("x", any_qubit())]]
    if "cz" in features:
        parts.append([("cz",)])
    if "cx" in features:
        parts += [[("cx", 0, 1)], [("cx", 1, 0)]]
    if "mid_circuit" in features:
        parts.append([("measure", any_qubit(), 2)])
    if "reset" in features:
        parts.append([("reset", any_qubit())])
    if "control_flow" in features:
        condition = ("if", 3, block(), block() if rng.random() < 0.5 else [])
        # A condition can hold back a neighbour's later gates, and transpile may list those earlier.
        measure = [("measure", any_qubit(), 3)] + [("barrier",)] * ("transpiled" in features)
        parts.append([*measure, *random_gates(rng, [any_qubit()]), condition])
        parts.append([("for", 2, block())])
    program = [("sx", 0), ("sx", 1)]
    for index in rng.permutation(len(parts)):
        program += parts[index] + random_gates(rng, [any_qubit()])
    program += random_gates(rng, [0, 1])
    return with_rx(rng, program) if "any_angle" in features else program
