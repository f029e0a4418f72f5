PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
REPORTS := reports/isone/2012-07 reports/nyiso_tcc/2001-11 reports/nyiso_icap/2003-08 \
	reports/portfolio/2024-06

.PHONY: $(REPORTS) setup report quick test test-pandas3 lint snapshots benchmarks lock

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

report: $(READY)
	$(MAKE) --no-print-directory --jobs 3 $(REPORTS)
	$(BIN)/arr index reports

$(REPORTS):
	$(BIN)/arr run parameters/$(notdir $(@D))/study.yaml --month $(@F) --out $@

# For use while working: the core, the faults and the markets' rules. It leaves out nbval, the file
# readers, whatever makes a report, and the seeded random tests.
quick: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist loadscope --quick

# Many tests start a process, which should find the package compiled. The notebooks are short and
# stay last, so that the workers finish together.
test: $(READY)
	$(BIN)/python -m compileall -q arr_core
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist loadscope --no-loadscope-reorder \
		--nbval --nbval-current-env tests notebooks

# pandapower holds the lock to pandas 2, so pandas 3 goes in front of it, for the tests without it.
test-pandas3: $(READY)
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/pandas3 "pandas>=3,<4"
	OMP_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/.venv/pandas3 $(BIN)/pytest --numprocesses auto \
		tests/test_faults.py tests/*/test_cases.py tests/run/test_recomputing.py tests/run/test_format_1.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Stores the notebooks' outputs as the ones that nbval expects. Rewrites the data dictionary, the
# method pages' readings, the README's pictures and the sample reports.
snapshots: $(READY)
	$(BIN)/python tests/refresh_notebooks.py
	$(BIN)/python tests/refresh_dictionary.py
	$(BIN)/python -m tests.refresh_readings
	$(BIN)/python -m tests.refresh_samples

benchmarks: $(READY)
	$(BIN)/python -m pip install --quiet --constraint requirements.lock pypsa
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.releases

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --extra sweep --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock
