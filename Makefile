# Each target sets up its own environment under .venv*/, with nothing but Python and make.
PYTHON ?= python3
UV := .venv-tools/bin/uv
QISKIT2 := .venv-qiskit2/bin
QISKIT1 := .venv-qiskit1/bin

# Without cached bytecode, each of the many processes that the tests start compiles Qiskit again.
unexport PYTHONDONTWRITEBYTECODE

# The tests fill the cores by themselves, so threads inside each would only contend. Ours stay on
# for the runs on Qiskit 1, so that they are tested.
PYTEST = -m pytest -q -n auto --dist worksteal --disable-warnings --durations=12
PYTEST2 = OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1 $(QISKIT2)/python $(PYTEST)
PYTEST1 = OPENBLAS_NUM_THREADS=1 $(QISKIT1)/python $(PYTEST)

.PHONY: demo test test-long lint test-qiskit2 test-qiskit1 test-long-qiskit2 test-long-qiskit1 \
	test-install bench docs docs-quick pictures clean

demo: .venv/ready
	.venv/bin/python examples/quickstart.py

test:
	$(MAKE) --jobs=2 lint docs-quick .venv-qiskit1/ready
	$(MAKE) test-qiskit2 test-qiskit1

# All that `make test` leaves out. The tutorials run in `docs`, on one core, so the long tests
# start beside them.
test-long: .venv-qiskit2/ready .venv-qiskit1/ready
	$(MAKE) --jobs=2 docs test-long-qiskit2
	$(MAKE) test-long-qiskit1

lint: .venv-qiskit2/ready
	$(QISKIT2)/ruff check .
	$(QISKIT2)/ruff format --check .
	$(QISKIT2)/mypy
	$(QISKIT2)/lint-imports --no-cache

test-qiskit2: .venv-qiskit2/ready
	$(PYTEST2) -m "not long"

test-qiskit1: .venv-qiskit1/ready
	$(PYTEST1) -m "dynamics and not long"

# A long study runs on one stack only.
test-long-qiskit2: .venv-qiskit2/ready
	$(PYTEST2) -m "long" -k "not tutorials/"

# These layers compute with NumPy alone, so a second Qiskit would only repeat their tests.
WITHOUT_QISKIT = $(addprefix --ignore tests/,design metrics model)

test-long-qiskit1: .venv-qiskit1/ready
	$(PYTEST1) -m "(long and dynamics) or (not long and not dynamics)" $(WITHOUT_QISKIT)

test-install: $(UV)
	UV=$(abspath $(UV)) PYTHON=$(PYTHON) sh .ci/install

# The first two cases need qiskit-dynamics, and so Qiskit 1.3. On Linux, taskset holds every peer
# to the one core that we use.
ONE_CORE = NUMBA_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(if $(shell command -v taskset),taskset -c 0)

bench: .venv-bench/ready .venv-qiskit2/ready
	$(ONE_CORE) .venv-bench/bin/python -m benchmarks propagators dynamics
	$(QISKIT2)/python -m benchmarks lindblad circuits workflows calibration crosstalk pairs scaling

# Each build starts afresh, since Sphinx cannot tell that a tutorial's output depends on the package.
SPHINX = $(QISKIT2)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/$@

docs: .venv-qiskit2/ready
	rm -rf build/$@ site
	$(SPHINX) docs site

# The same pages and checks, without running the tutorials.
docs-quick: .venv-qiskit2/ready
	rm -rf build/$@
	$(SPHINX) --define nb_execution_mode=off docs build/$@/site

# A page's own code saves its pictures when it runs as a test, and they are copied from there.
pictures: .venv/ready .venv-qiskit2/ready
	.venv/bin/python docs/draw.py
	.venv/bin/python docs/draw_short_gates.py
	for example in calibration choose_a_device phase_resolved measured_data; do \
		.venv/bin/python examples/$$example.py --output docs/images || exit 1; done
	mkdir -p build
	$(PYTEST2) tests/test_docs.py -k "prints and not tutorials/" --basetemp build/$@
	for picture in docs/images/*; do \
		find build/$@ -name $$(basename $$picture) -exec cp {} $$picture ';'; done

clean:
	rm -rf .venv .venv-* build output site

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
