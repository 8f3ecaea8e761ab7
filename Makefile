# Each target sets up its own environment under .venv*/, with nothing but Python and make.
PYTHON ?= python3
UV := .venv-tools/bin/uv
QISKIT2 := .venv-qiskit2/bin
QISKIT1 := .venv-qiskit1/bin

# The tests fill the cores by themselves, so threads inside each would only contend. Ours stay on
# for the shorter run on Qiskit 1, so that they are tested.
PYTEST = OPENBLAS_NUM_THREADS=1 $(1)/python -m pytest -q -n auto --dist worksteal --disable-warnings --durations=12

.PHONY: demo test lint test-qiskit2 test-qiskit1 test-install bench docs pictures clean

demo: .venv/ready
	.venv/bin/python examples/quickstart.py

test: lint docs test-qiskit2 test-qiskit1

lint: .venv-qiskit2/ready
	$(QISKIT2)/ruff check .
	$(QISKIT2)/ruff format --check .
	$(QISKIT2)/mypy
	$(QISKIT2)/lint-imports --no-cache

test-qiskit2: .venv-qiskit2/ready
	NUMBA_NUM_THREADS=1 $(call PYTEST,$(QISKIT2))

# Tests marked "once" are slow and do not depend on the Qiskit version.
test-qiskit1: .venv-qiskit1/ready
	$(call PYTEST,$(QISKIT1)) -m "not once"

test-install: $(UV)
	UV=$(abspath $(UV)) PYTHON=$(PYTHON) sh .ci/install

# The first two cases need qiskit-dynamics, and so Qiskit 1.3. On Linux, taskset holds every peer
# to the one core that we use.
ONE_CORE = NUMBA_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(if $(shell command -v taskset),taskset -c 0)

bench: .venv-bench/ready .venv-qiskit2/ready
	$(ONE_CORE) .venv-bench/bin/python -m benchmarks propagators dynamics
	$(QISKIT2)/python -m benchmarks circuits workflows calibration scaling

docs: .venv-qiskit2/ready
	$(QISKIT2)/mkdocs build

pictures: .venv/ready
	.venv/bin/python docs/draw.py
	for example in calibration phase_resolved measured_data; do \
		.venv/bin/python examples/$$example.py --output docs/images || exit 1; done

clean:
	rm -rf .venv .venv-* output site

$(UV):
	$(PYTHON) -m venv .venv-tools
	.venv-tools/bin/python -m pip install --quiet uv

# The tests import only a part of their environments, so compiling all of it would cost them time.
.venv/ready .venv-bench/ready: COMPILE = --compile-bytecode
.venv/ready: INSTALL = -e .
.venv-qiskit2/ready: INSTALL = -e ".[openpulse,dask,rf,zurich,qblox]" "qiskit>=2" --group test \
	--group lint --group docs --group notebook
.venv-qiskit1/ready: INSTALL = -e ".[dynamics,openpulse,dask,rf]" --group test
.venv-bench/ready: INSTALL = -e ".[dynamics]" --group bench

%/ready: pyproject.toml | $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) $*
	$(UV) pip install --quiet $(COMPILE) --python $* $(INSTALL)
	touch $@
