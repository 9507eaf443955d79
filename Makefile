PYTHON ?= python3
# The release that the tests are run against. Set TORCH=torch for the newest.
TORCH ?= torch==2.13.0

# Without cached bytecode, every process that a test starts would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

DEMO := .venv/bin
DEV := .venv-dev/bin

.PHONY: demo test pytest lint docs notebooks benchmarks

# One network twice: with the true received power, as in the paper, then with a few noisy readings.
PAPER := ngub1,ngub2,mcmc,lig
NETWORK := --ap-spacing-m 50 --weights random --beamwidth-deg 10 --slot-s 0.04 --ue-speed-mps 8.33
SHORT := --num-slots 20 --instances 5 --overwrite

demo: .venv/installed
	$(DEMO)/mmw bench --agents $(PAPER) $(NETWORK) $(SHORT) --plot demo/exact.png
	$(DEMO)/mmw bench --agents $(PAPER),filtered --env MmwSel-Track-v0 $(SHORT) --plot demo/measured.png
	$(DEMO)/mmw dataset generate demo/umi --samples 500
	$(DEMO)/mmw dataset score demo/umi --agents ngub1,ngub2,search

# Side by side, since mypy uses one core and the tests leave gaps.
test: .venv-dev/installed
	$(MAKE) -j2 lint docs pytest

pytest: .venv-dev/installed
	$(DEV)/pytest -n auto --dist loadfile

lint: .venv-dev/installed
	$(DEV)/ruff check
	$(DEV)/ruff format --check
	$(DEV)/mypy

docs: .venv-dev/installed
	$(DEV)/python docs/build.py

notebooks: .venv-dev/installed
	$(DEV)/python notebooks/execute.py

benchmarks: .venv-dev/installed
	$(DEV)/pip install --quiet mobile-env sionna-no-rt
	$(DEV)/python benchmarks/run_all.py --write

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(DEMO)/pip install --quiet -e .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --no-compile "$(TORCH)" -e ".[dev]"
	touch $@
