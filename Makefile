PYTHON ?= python3
BIN := .venv/bin
OLD ?= HEAD~1
NEW ?= HEAD
CHOSEN := $(if $(ONLY),--bench '$(ONLY)')

TABLE_2 := "weibull(scale=2, shape=2)" "weibull(scale=0.5, shape=0.5)" "erlang(k=2)" "erlang(k=10)" \
	"pareto(alpha=1)" "pareto(alpha=5)"

.PHONY: run test test-heavy check test-oldest gpu-env gpu-report gpu-env-for-cuda gpu-report-for-cuda docs pictures lint wheel-check bench bench-release bench-peers asv asv-publish asv-compare asv-check

run: .venv/.installed
	@for target in $(TABLE_2); do $(BIN)/bernphase order "$$target" --eps 0.1 0.01 0.001 && echo || exit 1; done
	@$(BIN)/bernphase order "erlang(k=10)" --side upper --rate 0.5:2:32 --eps 0.1:0.000025:32 --max-order 200000 --summary && echo
	@$(BIN)/bernphase sweep "erlang(k=10)" --n 100000 --rate 0.25:4:5 --eps 0 0.0001 0.01 --side upper

test: lint
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not gpu and not heavy"

test-heavy: .venv/.installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not gpu and heavy"

check: lint
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not gpu and not slow"

test-oldest:
	PYTHON=$(PYTHON) bash .ci/try-oldest

# CuPy gets an environment of its own, as the development one holds another NVRTC. CUDA=12 or CUDA=13 overrides the choice.
gpu-env gpu-report:
	@cuda=$${CUDA:-$$(bash .ci/choose-cuda)} && $(MAKE) --no-print-directory CUDA=$$cuda $@-for-cuda

gpu-env-for-cuda: .venv-cuda$(CUDA)/.installed
	.venv-cuda$(CUDA)/bin/python -m asv_benchmarks.gpu_compile

gpu-report-for-cuda: gpu-env-for-cuda
	@.venv-cuda$(CUDA)/bin/python -m asv_benchmarks.gpu_report --start-only
	.venv-cuda$(CUDA)/bin/python -m pytest -q -m gpu; tests=$$?; .venv-cuda$(CUDA)/bin/python -m asv_benchmarks.gpu_report && exit $$tests

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

pictures: .venv/.installed-dev
	$(BIN)/python docs/pictures.py

wheel-check: .venv/.installed-dev
	bash .ci/try-wheel

bench: .venv/.installed
	$(BIN)/python -m asv_benchmarks.report $(ONLY)

bench-release: .venv/.installed
	$(BIN)/python -m asv_benchmarks.against_release $(ONLY)

# The peers get an environment of their own, so that their requirements cannot change ours.
bench-peers: .venv-peers/.installed
	.venv-peers/bin/python -m asv_benchmarks.peers

asv: .venv/.installed-dev
	$(BIN)/asv machine --yes
	$(BIN)/asv run --python=same --show-stderr --set-commit-hash $$(git rev-parse HEAD) $(CHOSEN)

asv-publish: .venv/.installed-dev
	$(BIN)/asv publish

asv-compare: .venv/.installed-dev
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --show-stderr --factor 1.3 $(CHOSEN) $(OLD) $(NEW)

asv-check: .venv/.installed-dev
	$(BIN)/asv check --python=same

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/.installed

.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check --editable . line-solver most-queue
	touch $@

.venv-cuda12/.installed .venv-cuda13/.installed: .venv-%/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*,test]"
	touch $@
