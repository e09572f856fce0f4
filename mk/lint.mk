## lint       check formatting and layers, run clang-tidy and shellcheck, and compile with warnings
##            as errors (gcc and clang)
## format     reformat the sources

CLANG_FORMAT ?= clang-format
CLANG_TIDY ?= clang-tidy
SHELLCHECK ?= shellcheck

PRODUCT_SOURCES := $(wildcard fs/*/*.c fs/*/*/*.c mkfs/*.c fsck/*.c ctl/*.c packaging/*/*.c)
ALL_SOURCES := $(PRODUCT_SOURCES) $(wildcard tests/*/*.c examples/*.c)
ALL_HEADERS := $(wildcard fs/*/*.h fs/*/*/*.h mkfs/*.h fsck/*.h ctl/*.h packaging/*/*.h tests/*/*.h)
ALL_SCRIPTS := $(wildcard .ci/* scripts/*.sh packaging/*.bash packaging/*.sh packaging/*/*.sh tests/*/*.sh)

.PHONY: lint format lint-format lint-tidy lint-warnings lint-layers lint-scripts
lint: lint-format lint-layers lint-scripts lint-warnings lint-tidy

format:
	@$(CLANG_FORMAT) -i $(ALL_SOURCES) $(ALL_HEADERS)

lint-format:
	@$(CLANG_FORMAT) --dry-run --Werror $(ALL_SOURCES) $(ALL_HEADERS)

lint-layers:
	@scripts/check-layers.sh

lint-scripts:
	@$(SHELLCHECK) --external-sources $(ALL_SCRIPTS)

lint-warnings:
	@$(MAKE) --no-print-directory BUILD=build/lint/gcc CC=gcc WERROR=1 all
	@scripts/check-names.sh build/lint/gcc/obj
	@$(MAKE) --no-print-directory BUILD=build/lint/clang CC=clang WERROR=1 all

# One file alone: make build/lint/tidy/fs/btree/insert.ok
lint-tidy: $(ALL_SOURCES:%.c=build/lint/tidy/%.ok)

# Criterion's assertions branch so much that the analyzer's full depth takes minutes on the tests.
build/lint/tidy/tests/%.ok: ANALYZER := -Xclang -analyzer-config -Xclang max-nodes=20000

build/lint/tidy/examples/%.ok: PREPROCESS += -Ifs/api

build/lint/tidy/%.ok: %.c $(ALL_HEADERS) .clang-tidy
	@mkdir -p $(@D)
	@echo "  TIDY  $<"
	@$(CLANG_TIDY) --quiet $< -- $(PREPROCESS) $(ANALYZER) >$@.log 2>&1 || \
		{ grep -v 'warnings generated' $@.log; exit 1; }
	@touch $@
