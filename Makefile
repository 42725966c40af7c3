# Every target sets up $(VENV) by itself. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python

.PHONY: demo test test-programs lint docs paper validate bench figures clean

demo: $(VENV)/.plot
	$(RUN) examples/demo.py

# One process a core, each with one thread.
test test-programs: export OMP_NUM_THREADS = 1
test test-programs: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.dev
	$(RUN) -m compileall -q nivus_sm
	$(RUN) -m pytest --numprocesses auto --dist worksteal

test-programs: $(VENV)/.dev
	$(RUN) -m pytest --numprocesses auto --dist worksteal -m slow

lint: $(VENV)/.dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# The site is build/docs/index.html.
docs: $(VENV)/.dev
	$(RUN) -m sphinx --quiet --fail-on-warning --keep-going docs build/docs

paper: $(VENV)/.plot
	$(RUN) examples/reproduce_paper.py

validate: $(VENV)/.bench
	$(RUN) benchmarks/validation.py --write

bench: $(VENV)/.dev
	$(RUN) -m compileall -q nivus_sm
	$(RUN) benchmarks/speed.py

figures: $(VENV)/.plot
	$(RUN) examples/figures.py --output docs/figures

clean:
	rm -rf $(VENV) .venv-oldest build dist docs/generated output *.egg-info

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(RUN)
	$(RUN) -m pip install --quiet --editable .
	touch $@

$(VENV)/.plot $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: setup.cfg | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.core
