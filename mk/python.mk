## python     build the Python package into build/python, for PYTHONPATH; PYTHON names the interpreter
## wheel      build a wheel that carries its libraries, into build/
## test-python
##            test the package; ARGS='-k name' picks tests
## bench-python
##            compare its reads with ext4, LMDB, zipfile and sqlite3; takes FILES and ROUNDS

# `make deps` installs modules for the system's Python, which need not be the first on the PATH.
python_with = $(firstword $(foreach python,python3 /usr/bin/python3,$(shell \
	$(python) -c 'import $(1)' 2>/dev/null && echo $(python))) python3)
ifeq ($(origin PYTHON),undefined)
PYTHON = python3
test-python: PYTHON = $(call python_with,pytest$(comma)fsspec)
bench-python: PYTHON = $(call python_with,lmdb)
endif
comma := ,
RUFF ?= ruff
MYPY ?= mypy

PYTHON_SITE := $(BUILD)/python
EXTENSION := $(PYTHON_SITE)/btreefs/_native.abi3.so
EXTENSION_SOURCES := $(wildcard python/native/*.c)
EXTENSION_FLAGS = -I fs/api -isystem '$(shell $(PYTHON) -c \
	'import sysconfig; print(sysconfig.get_path("include"))')'
PYTHON_FILES := $(wildcard python/btreefs/*.py python/btreefs/*.pyi) python/btreefs/py.typed
PYTHON_RUN = PYTHONPATH='$(abspath $(PYTHON_SITE))' PYTHONDONTWRITEBYTECODE=1 \
	BTREEFS_BIN='$(abspath $(TESTED))' $(PYTHON)

.PHONY: python wheel test-python bench-python lint-python format-python always

# Changes with the interpreter, so that the extension is built for the one in use.
$(BUILD)/python-settings: always
	@mkdir -p $(@D)
	@echo "$(EXTENSION_FLAGS)" | cmp -s - $@ || echo "$(EXTENSION_FLAGS)" >$@

$(EXTENSION): $(EXTENSION_SOURCES) python/native/native.h $(LIB)/libbtreefs.a $(BUILD)/python-settings
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(COMPILE) $(EXTENSION_FLAGS) -fPIC -fvisibility=hidden -shared $(EXTENSION_SOURCES) \
		$(LIB)/libbtreefs.a -Wl,-z,relro,-z,nodelete,--as-needed,--exclude-libs,ALL $(LDFLAGS) \
		$(LIBRARY_LIBS) -o $@

$(PYTHON_SITE)/btreefs/%: python/btreefs/%
	@mkdir -p $(@D)
	@cp $< $@

# The backend writes the metadata, in which fsspec finds the entry point.
python: $(EXTENSION) $(PYTHON_FILES:python/%=$(PYTHON_SITE)/%)
	@$(PYTHON) -B python/backend/backend.py metadata '$(PYTHON_SITE)'

wheel: python
	@CC='$(CC)' $(PYTHON) -B python/backend/backend.py wheel '$(PYTHON_SITE)' '$(BUILD)'

test-python: $(PROGRAMS) $(LIB)/libbtreefs.a
	@if $(PYTHON) -c 'import pytest, sysconfig; open(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null; \
	then $(MAKE) --no-print-directory PYTHON='$(PYTHON)' python && \
		$(PYTHON_RUN) -m pytest -q -m 'not conda and not install' $(ARGS); \
	else echo "Left out: python/all needs pytest and Python's headers" | tee -a $${BTREEFS_LEFT_OUT-}; fi

bench-python: python
	@$(PYTHON_RUN) python/bench.py '$(or $(DISK),$(BUILD))'

lint: lint-python
format: format-python
lint-tidy: $(EXTENSION_SOURCES:%.c=build/lint/tidy/%.ok)
$(EXTENSION_SOURCES:%.c=build/lint/tidy/%.ok): python/native/native.h
build/lint/tidy/python/%.ok: ANALYZER = $(EXTENSION_FLAGS)

if_ruff = if command -v $(RUFF) >/dev/null; then $(1); else \
	echo "Left out: ruff is not installed. conda-forge has it, and .ci/python runs it." >&2; fi

lint-python:
	@$(CLANG_FORMAT) --dry-run --Werror python/native/*.[ch]
	@for cc in gcc clang; do $$cc $(PREPROCESS) $(EXTENSION_FLAGS) $(WARNINGS) -Werror -O2 \
		-fsyntax-only $(EXTENSION_SOURCES) || exit; done
	@$(MYPY) --strict --no-error-summary python/btreefs
	@$(call if_ruff,$(RUFF) check --quiet && $(RUFF) format --quiet --check python)

format-python:
	@$(CLANG_FORMAT) -i python/native/*.[ch]
	@$(call if_ruff,$(RUFF) format --quiet python)
