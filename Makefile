PYTHON ?= python3
EQUATION ?= qnls
PRESET ?= default

BIN := .venv/bin
# The CUDA wheels take gigabytes, so they are installed only where an NVIDIA driver answers.
CUDA := $(shell nvidia-smi -L >/dev/null 2>&1 && echo ,cuda)

.PHONY: install train test check format docs measure pictures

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
	$(BIN)/mkdocs build --strict

format: install
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: install
	$(BIN)/mkdocs build --strict

# Every table and picture of the manual. It takes hours, and needs a quiet machine.
measure: install
	$(BIN)/hinlri reproduce --study=all --force
	$(BIN)/hinlri benchmark
	$(MAKE) pictures

pictures: install
	rm -rf results/examples
	mkdir -p results/examples
	cd results/examples && for x in ../../examples/*.py; do ../../$(BIN)/python $$x || exit; done
	cp results/examples/*.png results
	$(BIN)/hinlri gallery --output=results/presets.png
	$(BIN)/hinlri solve --equation=kdv --initial=rough --plot=results/rough.png
	$(BIN)/hinlri solve --equation='i*u_t + u_xx/2 + abs(u)^2*u = 0' --initial='2*sech(x)' \
	    --t_final=3 --length=50 --origin=-25 --tolerance=1e-6 --plot=results/soliton.png
	$(BIN)/python -m launch.manual
