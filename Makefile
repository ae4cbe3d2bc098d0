# Each target sets up what it needs in $(VENV) first. See docs/install.md.
VENV ?= .venv
LOWEST ?= .venv-lowest
RUN = $(VENV)/bin/python
SET_UP = bash scripts/set-up.sh $(VENV)

.PHONY: demo test test-lowest bench lint install
.NOTPARALLEL:

demo: install
	$(RUN) -m pde_pareto demo

test:
	@$(SET_UP) test
	$(RUN) -m pytest -n auto --maxprocesses 4 --dist loadfile

test-lowest:
	@bash scripts/set-up-lowest.sh $(LOWEST)
	$(LOWEST)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile

bench:
	@$(SET_UP) bench
	$(RUN) benchmarks/run.py

lint:
	@$(SET_UP) lint
	$(RUN) -m ruff check
	$(RUN) -m ruff format --check
	$(RUN) -m mypy
	$(VENV)/bin/lint-imports

install:
	@$(SET_UP)
