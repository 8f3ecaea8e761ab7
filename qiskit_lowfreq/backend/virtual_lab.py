"""A simulated lab, which knows only the samples that it is given.

It stands in for the instruments and the device behind a `LabBackend`. Since it sees no gates, it
always solves the whole waveform, by `simulation/sampled_drive.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.backend.assignment import warn_if_fixed
from qiskit_lowfreq.backend.batch import Batch
from qiskit_lowfreq.model.chip.chip import Chip, as_chip, routes_to
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import SAMPLE_RATE
from qiskit_lowfreq.simulation.sampled_drive import DrivenQubit
from qiskit_lowfreq.simulation.sampling.readout import Readout, confusion


class VirtualLab:
    """A qubit behind a DAC and a line, for rehearsing your own waveforms and scripts.

    Its `play` fits `LabBackend`. Like an instrument it holds each sample, so give the line a
    low-pass filter as you would in a lab. Long runs of zeros cost nothing. To rehearse a drift,
    assign a new `qubit` or `readout`; the other arguments are fixed.

    Given a `Chip` or a list of qubits, it has one channel for each, as a `LabBackend` with a list
    of frequencies has. `line`, `full_scale` and `readout` may then be lists too.

    Args:
        qubit: The device, with its T1, T2, quasi-static noise and thermal population. It may
            also be a `Chip`, or a list of qubits.
        sample_rate: Samples per second.
        line: The drive line, which may start with an amplifier; perfect by default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes at the qubit's frequency.
            That is before any compression. Larger samples are clipped. Without it, samples are in
            Hz.
        bits: The DAC's resolution.
        readout: The assignment errors; none by default.
        seed: Makes the counts repeatable.

    Example:
        >>> lab = lf.VirtualLab(lf.presets.delft(), line=lf.DriveLine.lowpass(750e6), seed=1)
        >>> backend = lf.LabBackend(99.191e6, 2.4e9, lab.play, lf.design_gates(lab.qubit))
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> backend.run(circuit.measure_all(inplace=False), shots=70).result().get_counts()
        {'1': 70}
    """

    def __init__(
        self,
        qubit: Qubit | Sequence[Qubit] | Chip,
        sample_rate: float = SAMPLE_RATE,
        *,
        line: DriveLine | Sequence[DriveLine | None] | None = None,
        full_scale: float | Sequence[float] | None = None,
        bits: int | None = None,
        readout: Readout | Sequence[Readout] | None = None,
        seed: int | None = None,
    ) -> None:
        self._rate = checks.sample_rate("sample_rate", sample_rate)
        count = len(as_chip("qubit", qubit).qubits)
        self._lines = checks.for_each_qubit("line", line, count, DriveLine, type(None))
        self._converters = [
            Converter(self._rate, bits=bits, full_scale=each)
            for each in checks.for_each_qubit("full_scale", full_scale, count, object)
        ]
        self.qubit = qubit
        self.readout = readout or Readout()
        self._rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "qubit":
            self._connect(as_chip("qubit", value))
        elif name == "readout":
            checks.for_each_qubit("readout", value, len(self._lines), Readout)
        else:
            warn_if_fixed(self, VirtualLab, name)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_path" in state:  # A pickle from release 0.2.
            self._rate = state["_converter"].rate
            self._lines = (self.__dict__.pop("_path").line,)
            self._converters = [state["_converter"]]
            self.qubit = state["qubit"]

    def play(self, samples: ArrayLike, shots: int) -> dict[str, int]:
        """Play the samples from thermal equilibrium, measure, and count.

        Args:
            samples: The drive, as fractions of `full_scale` or else in Hz. It is a flat array, or
                for several channels one of shape (channels, samples).
            shots: How many times to play the samples.

        Returns:
            Counts such as ``{"0": 90, "1": 10}``, with qubit 0 as the last digit of each key.
            Leaked population reads as 1.
        """
        counts = {"": checks.integer("shots", shots, 1)}
        readouts = checks.for_each_qubit("readout", self.readout, len(self._lines), Readout)
        by_qubit = np.atleast_2d(self.populations(samples))
        for populations, readout in zip(by_qubit, readouts, strict=True):
            chance = min(float(populations @ confusion(readout, classified=True)[:, 1]), 1.0)
            # Crosstalk entangles nothing, so each qubit divides the shots on its own.
            ones = {key: int(self._rng.binomial(n, chance)) for key, n in counts.items() if n}
            zeros = {"0" + key: counts[key] - n for key, n in ones.items()}
            counts = zeros | {"1" + key: n for key, n in ones.items()}
        return counts

    def play_batch(self, batch: Batch) -> list[dict[str, int]]:
        """Play a `Batch` and measure. Give this method to a `LabBackend` as its `play_batch`.

        Returns:
            A dictionary of counts for each of the batch's sequences, in their order.
        """
        checks.instance("batch", batch, Batch)
        checks.choice("the batch's sample rate", batch.sample_rate, [self._rate])
        return [self.play(batch.samples(sequence), sequence.shots) for sequence in batch.sequences]

    def populations(self, samples: ArrayLike) -> Array:
        """The exact populations after the samples, from thermal equilibrium and with all noise.

        Args:
            samples: As for `play`.

        Returns:
            An array of shape (3,): level 0, level 1, and all other levels together. For several
            channels its shape is (qubits, 3).
        """
        drives = self._in_hertz(samples)
        found = np.array([each.populations(drives) for each in self._driven])
        return found[0] if isinstance(self.qubit, Qubit) else found

    def operator(self, samples: ArrayLike) -> ComplexArray:
        """The noise-free lab-frame propagator on levels 0 and 1, for samples as `play` takes.

        Returns:
            A complex array of shape (2, 2). For several channels there is one for each qubit, in
            the shape (qubits, 2, 2).
        """
        drives = self._in_hertz(samples)
        found = np.array([each.operator(drives) for each in self._driven])
        return found[0] if isinstance(self.qubit, Qubit) else found

    def _connect(self, chip: Chip) -> None:
        """Make the signal chains for these qubits, and drop the solvers of any earlier ones."""
        if chip.couplings:
            raise ValueError(
                f"qubit must be a chip without couplings, got some for {list(chip.couplings)}; "
                "FluxoniumBackend simulates a coupled pair"
            )
        qubits = checks.for_each_qubit("qubit", chip.qubits, len(self._lines), Qubit)
        frequencies = [qubit.frequency for qubit in qubits]
        chains = list(map(SignalChain.of, frequencies, self._lines, self._converters))
        driven = []
        for index, qubit in enumerate(qubits):
            routes = routes_to(chip, chains, index)
            for route in routes:
                route.chain.check_band(route.chain.frequency / 2)
            driven.append(DrivenQubit(qubit, routes))
        self._driven = driven

    def _in_hertz(self, samples: ArrayLike) -> Array:
        """The samples in Hz, of shape (channels, samples)."""
        values = checks.reals("samples", samples)
        channels = len(self._lines)
        if isinstance(self.qubit, Qubit):
            if values.ndim != 1:
                raise ValueError(f"samples must be a flat array, got shape {values.shape}")
        elif values.ndim != 2 or len(values) != channels:
            raise ValueError(f"samples must have {channels} rows, got shape {values.shape}")
        peak = np.abs(values).max(initial=0.0)
        full_scales = [converter.full_scale for converter in self._converters]
        if not any(full_scales) and 0 < peak <= 1:
            raise ValueError(f"samples must be in Hz without a full_scale, got a peak of {peak:g}")
        if all(full_scales) and peak > 100:
            raise ValueError(f"samples must be shares of full scale, got a peak of {peak:g}")
        return values * np.array([[each or 1.0] for each in full_scales])
