# Needs only Python 3.11 or later. `make` builds an environment and writes a report.
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= build/lowest
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt $(PIP_FLAGS)
FOLDERS := models inputs sim analytic validation reports commands cli

.PHONY: report tools test long lint wheel lowest platforms bench calibration soundness constraints

report: $(VENV)/installed build/linked
	$(BIN)/queuebounds validate catastrophe-1 --out out

tools: $(VENV)/installed $(VENV)/group-test $(VENV)/group-lint

test: $(VENV)/installed $(VENV)/group-test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

long: $(VENV)/installed $(VENV)/group-test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 -m long

lint: $(VENV)/installed $(VENV)/group-lint build/linked
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/linked $(BIN)/mypy -p queuebounds
	PYTHONPATH=build/linked $(BIN)/lint-imports --no-logo --no-cache

wheel: $(VENV)/group-lint
	$(BIN)/python .ci/installed.py wheel

# The tests, or those in TESTS, with the lowest versions that pyproject.toml allows.
lowest: $(VENV)/ready
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python .ci/versions.py lowest > $(LOWEST)/lowest.txt
	$(BIN)/python -m pip --python $(LOWEST) install --quiet --constraint $(LOWEST)/lowest.txt --group test .
	$(LOWEST)/bin/pytest --quiet $(TESTS)

platforms: $(VENV)/group-platforms
	$(BIN)/python .ci/versions.py platforms

bench: $(VENV)/installed $(VENV)/group-bench
	$(BIN)/python benchmarks/engine.py
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/several.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/large_log.py

calibration: $(VENV)/installed $(VENV)/group-test
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/power.py
	$(BIN)/python benchmarks/faults.py
	$(BIN)/python benchmarks/events.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/splitting.py
	$(BIN)/python benchmarks/fit_coverage.py

soundness: $(VENV)/installed $(VENV)/group-test
	$(BIN)/python benchmarks/soundness.py

# Pins what the environment holds. Run it after upgrading a package there.
constraints: $(VENV)/group-test $(VENV)/group-lint $(VENV)/group-bench
	$(BIN)/python .ci/versions.py pins > constraints.txt

# mypy, pyright and import-linter cannot follow pyproject.toml's map of folders, so they get it as links.
build/linked: api
	@rm -rf $@ && mkdir -p $@/queuebounds
	@ln -s $(addprefix ../../../,$(wildcard api/*.py api/py.typed) $(FOLDERS)) $@/queuebounds
	@ln -s ../../../examples/scenarios $@/queuebounds/bundled

$(VENV)/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@echo "Making the environment $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) 'pip>=25.1'
	@touch $@

# setuptools warns of every editable install that a folder named queuebounds could hide it.
$(VENV)/installed: $(VENV)/ready constraints.txt
	@echo "Installing queuebounds and what it needs"
	@PYTHONWARNINGS='ignore:Editable installation' $(INSTALL) --editable .
	@touch $@

$(VENV)/group-%: $(VENV)/ready constraints.txt
	@echo "Installing the $* tools"
	@$(INSTALL) --group $*
	@touch $@
