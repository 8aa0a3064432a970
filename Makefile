PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PEERS := $(CURDIR)/.peers
# These two slow a current OpenBLAS where a machine sets them.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1
BENCHMARKS ?= selection ensembles spread accuracy sparse learning honesty

.PHONY: demo test lint paper bench peers soak

demo: $(VENV)/.installed
	$(BIN)/cfpdask run studies/quickstart.toml

test: lint
	PATH="$(BIN):$$PATH" $(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# For a quick pass: make paper ARGS="--trials 3"
paper: $(VENV)/.installed
	$(BIN)/python studies/paper/reproduce.py $(if $(TRIALS),--trials $(TRIALS)) $(ARGS)

bench: $(VENV)/.installed
	set -e; for name in $(BENCHMARKS); do $(BENCH) $(BIN)/python studies/benchmarks/$$name.py; done

# Other tools for the benchmarks to compare with. UncertainSCI needs NumPy 1, so it lives apart.
peers: $(VENV)/.installed
	$(BIN)/pip install --quiet openturns scikit-learn uqtestfuns "pyapprox>=2,<3"
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet "numpy<2" UncertainSCI

soak: $(VENV)/.installed
	$(BIN)/python studies/soak.py

$(VENV)/.installed: pyproject.toml setup.py cfpdask/sampling/_overlaps.c
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# s3fs pins botocore. Left to itself, pip spends minutes finding the boto3 that goes with it.
$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile "s3fs>=2025.1"
	$(BIN)/pip install --quiet --no-compile "boto3<=$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@
