PYTHON ?= python3
EQUATION ?= qnls
PRESET ?= default

BIN := .venv/bin
# The CUDA wheels take gigabytes, so they are installed only where an NVIDIA driver answers.
CUDA := $(shell nvidia-smi -L >/dev/null 2>&1 && echo ,cuda)

.PHONY: install train test check format

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev$(CUDA)]'
	touch $@

train: install
	$(BIN)/python -m launch.train --equation=$(EQUATION) --preset=$(PRESET) $(FLAGS)

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(FLAGS)

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: install
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
