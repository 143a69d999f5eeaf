# Each target makes the environment that it needs. Choose an interpreter with `make PYTHON=...`.
PYTHON ?= python3
DEMO_ENV := .venv-demo
TEST_ENV := .venv
# The folders that install under `neuroadc`, and links that lay them out so for the checkers.
PARTS := analog_models boards frontends hdl sim
LINT_TREE := build/lint

need = command -v $(1) >/dev/null || { echo "$(1) is missing. $(2)" >&2; exit 1; }

define environment
	@$(call need,$(PYTHON),Install Python 3.11 or later.)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "neuroadc needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(1) || { echo "Python's venv is missing. Debian, Ubuntu: apt install python3-venv" >&2; exit 1; }
	$(1)/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '$(2)'
	@touch $@
endef

.PHONY: demo test quick exhaustive lint benchmark tools

demo: $(DEMO_ENV)/.ready
	$(DEMO_ENV)/bin/neuroadc demo

test: tools lint
	$(TEST_ENV)/bin/pytest -n auto --dist worksteal -m 'not exhaustive'

quick: $(TEST_ENV)/.ready
	$(TEST_ENV)/bin/pytest -q -n auto --dist worksteal -m 'not slow and not exhaustive'

exhaustive: tools $(TEST_ENV)/.ready
	$(TEST_ENV)/bin/pytest -n auto --dist worksteal -m exhaustive

lint: $(TEST_ENV)/.ready
	$(TEST_ENV)/bin/ruff check .
	$(TEST_ENV)/bin/ruff format --check .
	@rm -rf $(LINT_TREE) && mkdir -p $(LINT_TREE)/neuroadc
	@ln -s "$(CURDIR)"/neuroadc/* $(PARTS:%="$(CURDIR)/%") $(LINT_TREE)/neuroadc
	@ln -s $(patsubst %,"$(CURDIR)/%",benchmarks build_bitstream.py pyproject.toml) $(LINT_TREE)
	cd $(LINT_TREE) && "$(abspath $(TEST_ENV))/bin/mypy" --cache-dir "$(CURDIR)/.mypy_cache"
	cd $(LINT_TREE) && "$(abspath $(TEST_ENV))/bin/lint-imports" --no-cache

benchmark: $(TEST_ENV)/.ready
	$(TEST_ENV)/bin/python -m benchmarks

tools:
	@$(call need,c++,Debian or Ubuntu: apt install g++. macOS: xcode-select --install)
	@$(call need,perl,Debian or Ubuntu: apt install perl)
	@$(call need,git,Debian or Ubuntu: apt install git)
	@$(call need,iverilog,Debian or Ubuntu: apt install iverilog. macOS: brew install icarus-verilog)

$(DEMO_ENV)/.ready: pyproject.toml constraints.txt
	$(call environment,$(DEMO_ENV),.)

$(TEST_ENV)/.ready: pyproject.toml constraints.txt
	$(call environment,$(TEST_ENV),.[dev])
