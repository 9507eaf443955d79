PYTHON ?= python3
# The release that the tests are run against. Set TORCH=torch for the newest.
TORCH ?= torch==2.13.0

# Without cached bytecode, every process that a test starts would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

DEMO := .venv/bin
DEV := .venv-dev/bin

.PHONY: demo test pytest lint notebooks benchmarks

demo: .venv/installed
	$(DEMO)/mmw bench --plot demo/umi.png --overwrite
	$(DEMO)/mmw bench --trace munich --instances 3 --plot demo/munich.png --overwrite
	$(DEMO)/mmw dataset generate demo/umi --samples 500
	$(DEMO)/mmw dataset generate demo/munich --trace munich --samples 20

# Side by side, since mypy uses one core and the tests leave gaps.
test: .venv-dev/installed
	$(MAKE) -j2 lint pytest

pytest: .venv-dev/installed
	$(DEV)/pytest -n auto --dist loadfile

lint: .venv-dev/installed
	$(DEV)/ruff check
	$(DEV)/ruff format --check
	$(DEV)/mypy

notebooks: .venv-dev/installed
	$(DEV)/python notebooks/execute.py

benchmarks: .venv-dev/installed
	$(DEV)/pip install --quiet mobile-env
	$(DEV)/python benchmarks/run_all.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(DEMO)/pip install --quiet -e .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --no-compile "$(TORCH)" -e ".[dev]"
	touch $@
