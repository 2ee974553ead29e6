PYTHON ?= python3
BIN := .venv/bin
SOURCES := core recordings datamodules models pnp solvers device harness reports papers cli

.PHONY: demo test lint peer benchmark lowest

demo: .venv/.installed
	$(BIN)/python docs/demo.py

test: .venv/.tools
	$(BIN)/pytest -n 2 --dist worksteal

# mypy needs the package's real shape, which the checkout has only through links.
lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed/ecgcs
	for folder in $(SOURCES); do ln -sfn ../../../$$folder build/typed/ecgcs/$$folder; done
	MYPYPATH=build/typed $(BIN)/mypy -p ecgcs

benchmark: .venv/.installed peer
	$(BIN)/python -m benchmarks.speed --peer-python .venv-peer/bin/python --peer-omp
	$(BIN)/python -m benchmarks.released

# cr-sparse needs an old JAX and NumPy, so it gets an environment of its own.
peer:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install -q cr-sparse==0.4.0 jax==0.4.13 jaxlib==0.4.13 "numpy<2" "scipy<1.12" "chex<0.1.83"

# The main commands, with each dependency at the lowest version that pyproject.toml allows. It needs Python 3.11,
# for which those versions have wheels. Modules are compiled on first use, which is quicker than compiling all.
lowest: build/lowest/.installed
	rm -rf build/lowest/work && mkdir build/lowest/work
	cd build/lowest/work && export PATH="$$PWD/../bin:$$PATH" OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= && set -x && \
	ecgcs train --data sample --method inception-lstm --rate 0.1 --trainer.max_steps 5 --out run && \
	ecgcs evaluate --run run --method inception-lstm strip-net dct bsbl-bo --rate 0.1 --out results && \
	python -c 'import numpy, sleepecg; numpy.save("ecg.npy", sleepecg.get_toy_ecg()[0][:7200])' && \
	ecgcs compress ecg.npy --fs 360 -o ecg.ecgcs --verify && \
	for ending in csv edf hea; do ecgcs reconstruct ecg.ecgcs -o out.$$ending && ecgcs info out.$$ending || exit 1; done && \
	python -m tensorboard.main --inspect --logdir run

build/lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies = /,/^]/s/^ *"\([-_A-Za-z0-9]*\)[^>]*>=\([^,"]*\).*/\1==\2/p' pyproject.toml > build/lowest/pins.txt
	build/lowest/bin/pip install -q --no-compile -c build/lowest/pins.txt -e .
	touch $@

# Each of the two takes one run of pip, since a second one would build the C kernels again.
.venv/.tools: EXTRAS := [dev]
.venv/.installed .venv/.tools: pyproject.toml constraints.txt $(wildcard */*_kernel.c */*/*_kernel.c) device/stream_coder.h
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(PIP_FLAGS) -c constraints.txt -e ".$(EXTRAS)"
	touch .venv/.installed $@
