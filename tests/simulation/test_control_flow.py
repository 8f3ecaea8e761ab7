import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import ForLoopOp
from qiskit.circuit.classical import expr, types
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import TranspilerError
from qiskit_aer import AerSimulator

import qiskit_lowfreq as lf
from tests.reference import DT, needs_dynamics


def chain(qubit, count, gates=None, **options):
    pairs = [(index, index + 1) for index in range(count - 1)]
    return lf.FluxoniumBackend([qubit] * count, gates, coupling_map=pairs, **options)


def distance(first, second):
    totals = sum(first.values()), sum(second.values())
    first, second = ({k.replace(" ", ""): v for k, v in each.items()} for each in (first, second))
    gaps = (first.get(k, 0) / totals[0] - second.get(k, 0) / totals[1] for k in {*first, *second})
    return sum(map(abs, gaps)) / 2


def active_reset(rounds):
    circuit = QuantumCircuit(1, 1)
    for _ in range(rounds):
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(0)
    circuit.measure(0, 0)
    return circuit


def test_active_reset_of_a_warm_qubit(delft):
    warm = delft.replace(thermal_population=0.35)
    backend = lf.FluxoniumBackend(warm, readout=lf.Readout(0.02, 0.05), feedback_latency=2e-6)
    lowered = transpile(active_reset(1), backend)
    assert lowered.data[1].operation.blocks[0].count_ops() == {"x_pulse": 1}

    # By hand: each level relaxes towards 0.35 for the measurement and the latency.
    from_0, from_1 = 0.35 + (np.array([0, 1]) - 0.35) * np.exp(-3e-6 / warm.t1)
    excited = 0.65 * (0.98 * from_0 + 0.02 * (1 - from_0))
    excited += 0.35 * (0.05 * from_1 + 0.95 * (1 - from_1))
    chance = 0.02 + 0.93 * excited
    assert backend.probabilities(lowered)["1"] == pytest.approx(chance, abs=1e-4)
    counts = backend.run(lowered, shots=10**6, seed_simulator=1).result().get_counts()
    assert counts["1"] / 1e6 == pytest.approx(chance, abs=1e-3)
    pub = BackendSamplerV2(backend=backend).run([lowered], shots=20000).result()[0]
    assert pub.data.c.get_counts()["1"] / 20000 == pytest.approx(chance, abs=0.01)


def test_teleportation(delft):
    circuit = QuantumCircuit(3, 3)
    circuit.u(1.0, 2.0, 0.0, 0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    circuit.u(-1.0, 0.0, -2.0, 2)
    circuit.measure(2, 2)
    backend = chain(delft, 3)
    found = backend.probabilities(transpile(circuit, backend, seed_transpiler=1), noise=False)
    assert distance(found, dict.fromkeys(["000", "001", "010", "011"], 1)) < 5e-4
    assert sum(chance for key, chance in found.items() if key[0] == "1") < 1e-6


def random_dynamic_circuit(seed):
    rng = np.random.default_rng(seed)
    bits, flag, final = ClassicalRegister(2, "b"), ClassicalRegister(1, "f"), ClassicalRegister(3)
    circuit = QuantumCircuit(QuantumRegister(3), bits, flag, final)

    def scramble():
        first, second = rng.permutation(3)[:2].tolist()
        for qubit in (first, second):
            circuit.u(*rng.uniform(0, 2 * np.pi, 3), qubit)
        circuit.cx(first, second)

    scramble()
    scramble()
    circuit.measure([0, 2], bits)
    with circuit.if_test(expr.bit_xor(bits[0], bits[1])) as otherwise:
        scramble()
        circuit.measure(1, bits[0])
    with otherwise:
        circuit.reset(0)
        circuit.u(*rng.uniform(0, 6, 3), 1)
    with circuit.switch(bits) as case:
        with case(0, 3):
            scramble()
        with case(1):
            circuit.h(2)
        with case(case.DEFAULT):
            circuit.y(0)
    with circuit.for_loop(range(2)):
        scramble()
    circuit.measure(1, flag)
    with circuit.while_loop((flag, 1)):
        circuit.ry(2.8, 1)
        circuit.measure(1, flag)
    with circuit.if_test(expr.less(bits, 2)):
        scramble()
    circuit.measure(range(3), final)
    return circuit


@pytest.mark.parametrize(("seed", "method"), [(0, "full"), (1, "phase_resolved"), (2, "full")])
def test_random_dynamic_circuits_against_aer(delft, seed, method):
    circuit = random_dynamic_circuit(seed)
    gates = lf.design_gates(delft, (64 if method == "full" else 32) * DT, method)
    backend = chain(delft, 3, gates)
    lowered = transpile(circuit, backend, seed_transpiler=seed, optimization_level=seed + 1)
    ours = backend.run(lowered, shots=20000, noise=False, seed_simulator=1).result().get_counts()
    aers = AerSimulator().run(circuit, shots=20000, seed_simulator=1).result().get_counts()
    assert distance(ours, aers) < 0.025


@pytest.mark.parametrize("line", [None, lf.DriveLine.reflection(0.05, 9e-9)], ids=["wire", "line"])
def test_each_branch_is_the_plain_circuit_that_the_timing_rule_gives(line):
    qubits = [lf.Qubit.two_level(1e8, 5e-6, 4e-6), lf.Qubit.two_level(8e7, 3e-6, 2e-6)]
    poor = [lf.GateSet.rwa(qubit.frequency + 2e5, 32 * DT) for qubit in qubits]
    backend = lf.FluxoniumBackend(qubits, poor, line=line, feedback_latency=701 * DT)

    def build(branch):
        circuit = QuantumCircuit(2, 2)
        circuit.sx([0, 1])
        circuit.measure(0, 0)
        if branch is None:
            with circuit.if_test((0, 1)):
                circuit.rz(0.4, 1)
                circuit.x(1)
        else:
            circuit.delay(2400 + 701, 1)
            if branch:
                circuit.rz(0.4, 1)
                circuit.x(1)
        circuit.sx(1)
        circuit.measure(1, 1)
        return backend.probabilities(circuit, carrier_phase=0.3)

    expected = {key: build(int(key[1]))[key] for key in ("00", "01", "10", "11")}
    assert build(None) == pytest.approx(expected, abs=1e-9)


def test_an_outcome_tells_of_the_carrier_phase_that_later_gates_have():
    qubit = lf.Qubit.two_level(1e8)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(1e8, 16 * DT))
    circuit = QuantumCircuit(1, 2)
    circuit.sx(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.sx(0)
    circuit.measure(0, 1)
    each = [backend.probabilities(circuit, carrier_phase=k * np.pi / 16) for k in range(16)]
    mean = {key: np.mean([one.get(key, 0) for one in each]) for key in ("00", "01", "11")}
    assert distance(backend.probabilities(circuit), mean) < 1e-6


def test_an_earlier_outcome_stays_correlated_with_the_one_that_a_condition_reads(backend):
    circuit = QuantumCircuit(1, 3)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.ry(0.5, 0)
    circuit.measure(0, 1)
    with circuit.if_test((1, 1)):
        circuit.x(0)
    circuit.measure(0, 2)
    same = np.cos(0.25) ** 2
    expected = {"000": same, "011": same, "001": 1 - same, "010": 1 - same}
    lowered = transpile(circuit, backend)
    assert distance(backend.probabilities(lowered, noise=False), expected) < 1e-3
    result = backend.run(lowered, shots=10**5, noise=False, seed_simulator=1).result()
    assert distance(result.get_counts(), expected) < 0.01


@pytest.mark.parametrize("read", [[2], [2, 0], [3, 1, 0]])
def test_a_condition_that_does_nothing_changes_no_probability(delft, read):
    qubit = delft.replace(t1=5e-6, t2=4e-6, thermal_population=0.1)
    poor = lf.GateSet.rwa(qubit.frequency, 32 * DT)
    options = {"readout": lf.Readout(0.03, 0.08), "cz_error": 0.05, "feedback_latency": 0.0}
    backend = chain(qubit, 2, poor, **options)
    circuit = QuantumCircuit(2, 4)
    for clbit in range(4):
        circuit.sx([0, 1])
        circuit.cz(0, 1)
        circuit.rz(0.4 + clbit, [0, 1])
        circuit.sx([0, 1])
        circuit.measure(clbit // 2, clbit)
    plain = backend.probabilities(circuit)
    for clbit in read:
        with circuit.if_test((clbit, 1)):
            circuit.rz(1.0, 0)
    assert distance(backend.probabilities(circuit), plain) < 1e-6


@pytest.mark.skipif(
    "Var" not in str(ForLoopOp.__init__.__annotations__["loop_parameter"]),
    reason="this Qiskit's loops count only in a Parameter",
)
def test_a_for_loop_that_counts_in_a_variable(backend):
    circuit = QuantumCircuit(1, 1)
    with (
        circuit.for_loop(range(3), expr.Var.new("index", types.Uint(4))) as index,
        circuit.if_test(expr.equal(index, 1)),
    ):
        circuit.x(0)
    circuit.measure(0, 0)
    assert backend.probabilities(transpile(circuit, backend), noise=False)["1"] > 0.999


def test_loops_variables_and_stores(backend):
    register = ClassicalRegister(3, "c")
    circuit = QuantumCircuit(QuantumRegister(1), register)
    mask = circuit.add_var("mask", expr.lift(1, types.Uint(3)))
    with circuit.while_loop(expr.less(mask, 4)):  # Twice.
        circuit.sx(0)
        circuit.store(mask, expr.shift_left(mask, 1))
    with circuit.for_loop([1, 2, 9]) as angle:
        circuit.rx(0.5 * angle, 0)
        with circuit.if_test(expr.equal(register, 4)):
            circuit.break_loop()
        circuit.store(register, mask)
    circuit.measure(0, 0)
    found = backend.probabilities(transpile(circuit, backend), noise=False)
    assert distance(found, {"101": np.cos(0.75) ** 2, "100": np.sin(0.75) ** 2}) < 1e-3


def test_a_loop_that_repeats_until_it_succeeds_and_one_that_never_ends(backend):
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.sx(0)
        circuit.measure(0, 0)
    assert backend.probabilities(circuit) == pytest.approx({"1": 1.0})
    endless = QuantumCircuit(1, 1)
    with endless.while_loop((0, 0)):
        endless.x(0)
    with pytest.raises(ValueError, match="must end within max_loop_iterations=100"):
        backend.run(endless)


def inverse_fourier(condition):
    """The semiclassical inverse transform of the state that holds 5."""
    circuit = QuantumCircuit(4, 4)
    for qubit in range(4):
        circuit.h(qubit)
        circuit.p(np.pi * 5 / 2**qubit, qubit)
        for earlier in range(qubit):
            condition(circuit, -np.pi / 2 ** (qubit - earlier), qubit, earlier)
        circuit.h(qubit)
        circuit.measure(qubit, qubit)
    return circuit


def by_if_test(circuit, angle, qubit, bit):
    with circuit.if_test((bit, 1)):
        circuit.p(angle, qubit)


def by_c_if(circuit, angle, qubit, bit):
    circuit.h(qubit)
    circuit.rx(angle, qubit).c_if(bit, 1)
    circuit.h(qubit)


@pytest.mark.parametrize("condition", [by_if_test, pytest.param(by_c_if, marks=needs_dynamics)])
def test_a_semiclassical_fourier_transform(delft, condition):
    backend = chain(delft, 4)
    lowered = transpile(inverse_fourier(condition), backend)
    assert backend.probabilities(lowered, noise=False)["0101"] > 1 - 1e-5


@needs_dynamics
def test_c_if_runs_without_lowering(backend):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0).c_if(0, 1)
    circuit.measure(0, 0)
    assert backend.run(circuit, noise=False).result().get_counts() == {"0": 1024}


def test_what_needs_one_path_refuses(backend):
    circuit = active_reset(1)
    lab = lf.LabBackend(1e8, 2.4e9, lambda samples, shots: {"0": shots})
    for call in (backend.schedule, backend.operator, lab.run):
        with pytest.raises(ValueError, match="must have no classical conditions for this"):
            call(circuit)
    with pytest.raises(ValueError, match="for a circuit with conditions"):
        backend.run(circuit, meas_level=1)
    looped = QuantumCircuit(1)
    with looped.for_loop(range(3)):
        looped.sx(0)
    assert len(backend.schedule(looped).plays()) == 3


def store_in_a_branch(circuit, flag):
    with circuit.if_test((0, 1)):
        circuit.store(flag, True)


def store_in_a_branch_not_taken(circuit, flag):
    with circuit.if_test((0, 0)):
        circuit.store(flag, True)


def store_in_a_case(circuit, flag):
    with circuit.switch(circuit.clbits[0]) as case, case(True):
        circuit.store(flag, True)


def store_in_a_while_loop(circuit, flag):
    with circuit.while_loop((0, 0)):
        circuit.store(flag, True)
        circuit.break_loop()


def store_after_a_break(circuit, flag):
    with circuit.for_loop(range(2)):
        with circuit.if_test((0, 0)):
            circuit.break_loop()
        circuit.store(flag, True)


def measure_in_a_branch_not_taken(circuit, flag):
    with circuit.if_test((0, 0)):
        circuit.measure(0, 2)
    circuit.store(flag, expr.lift(circuit.clbits[2]))


@pytest.mark.parametrize(
    "write",
    [
        store_in_a_branch,
        store_in_a_branch_not_taken,
        store_in_a_case,
        store_in_a_while_loop,
        store_after_a_break,
        measure_in_a_branch_not_taken,
    ],
)
def test_what_a_condition_may_have_written_waits_for_it(write):
    qubit = lf.Qubit.two_level(1e8)
    backend = lf.FluxoniumBackend([qubit, qubit.replace(t1=2e-6)], feedback_latency=1e-6)
    circuit = QuantumCircuit(2, 3)
    flag = circuit.add_var("flag", False)
    circuit.x([0, 1])
    circuit.measure(0, 0)
    circuit.store(expr.lift(circuit.clbits[2]), False)
    write(circuit, flag)
    with circuit.if_test(flag):
        circuit.rz(0.1, 1)
    circuit.measure(1, 1)
    # Qubit 1 decays for the measurement and the latency, which make one T1.
    assert backend.probabilities(circuit)["011"] == pytest.approx(np.exp(-1), abs=0.01)


def loop_with_a_jump(jump, swap=False):
    circuit = QuantumCircuit(3, 3)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        (circuit.swap if swap else circuit.cx)(0, 2)
        circuit.measure(2, 2)
        with circuit.if_test((2, 1)):
            getattr(circuit, jump)()
    circuit.measure(range(3), range(3))
    return circuit


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("jump", ["break_loop", "continue_loop"])
def test_a_jump_out_of_a_routed_loop_is_refused(jump, level):
    backend = chain(lf.Qubit.two_level(1e8), 3)
    options = {"optimization_level": level, "seed_transpiler": 1}
    with pytest.raises(TranspilerError, match=f"{jump} must need no routing"):
        transpile(loop_with_a_jump(jump), backend, initial_layout=[0, 1, 2], **options)
    bypassed = transpile(
        loop_with_a_jump(jump), target=backend.target, initial_layout=[0, 1, 2], **options
    )
    with pytest.raises(ValueError, match=f"{jump} must need no routing"):
        backend.run(bypassed)

    for swap, expected in ((False, "101"), (True, "100")):
        circuit = loop_with_a_jump(jump, swap)
        coupled = transpile(circuit, backend, initial_layout=[0, 2, 1], **options)
        assert backend.probabilities(coupled, noise=False)[expected] > 0.999
