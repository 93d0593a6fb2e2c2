PYTHON ?= python3
DEV := .venv-dev/bin
# The tests use every core through pytest, so each process keeps to one thread.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: example test lint test-python test-r test-installed test-versions vignettes evidence benchmarks

example: .venv/ready
	@.venv/bin/python tools/weave.py --run README.md

# R's check uses one core, so the other checks run beside it.
test: .venv-dev/ready
	$(MAKE) --jobs 2 test-r lint test-python test-installed

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv-dev/ready: pyproject.toml tools/install-r.sh
	sh tools/install-r.sh
	$(PYTHON) -m venv .venv-dev
	$(DEV)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(DEV)/python -m pip install --quiet --editable ".[dask,lifelines,r]" --group test --group lint \
		"$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2<3.6" else "rpy2")')"
	touch $@

lint: .venv-dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports --no-cache
	Rscript tools/lint.R

test-python: .venv-dev/ready
	$(ONE_THREAD) $(DEV)/python -m pytest --quiet --numprocesses auto

test-r: .venv-dev/ready
	$(ONE_THREAD) RETICULATE_PYTHON=$(DEV)/python sh r_wrapper/check.sh

test-installed: .venv-dev/ready
	$(ONE_THREAD) sh tools/test-installed.sh $(DEV)/python

test-versions: .venv-dev/ready
	$(DEV)/python -m pip install --quiet uv
	$(ONE_THREAD) sh tools/test-versions.sh $(DEV)/uv

vignettes: .venv-dev/ready
	$(DEV)/python tools/weave.py README.md vignettes/*.md
	RETICULATE_PYTHON=$(CURDIR)/$(DEV)/python Rscript tools/knit.R

evidence: .venv-dev/ready
	$(ONE_THREAD) $(DEV)/python evidence/paper.py
	for part in beyond hard designs outcomes estimands clean tails tcga rivals; do \
		$(ONE_THREAD) $(DEV)/python evidence/$$part.py || exit; \
	done
	$(DEV)/python evidence/report.py

benchmarks: .venv-dev/ready
	$(DEV)/python benchmarks/run.py
	$(ONE_THREAD) $(DEV)/python benchmarks/growth.py
	$(DEV)/python benchmarks/scan.py
	$(DEV)/python benchmarks/screen.py
