## test       run every test; without root, those that can, and list the rest
## test-unit, test-crash, test-library, test-tools, test-mount
##            run one suite; ARGS='--filter suite/name' picks tests, and
##            TESTED=DIR takes the programs from there
## test-asan  run the unit and library tests under AddressSanitizer and UBSan
## test-tsan  run the tests of concurrent operations under ThreadSanitizer

SUITES := unit crash library tools mount
TEST_JOBS ?= $(shell nproc)
TESTED := $(BIN)
SUPPORT_LIBRARY := $(BUILD)/libsupport.a

# Criterion's macros do not pass the strictest warnings.
$(BUILD)/obj/tests/%.o: WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes $(if $(WERROR),-Werror)

$(SUPPORT_LIBRARY): $(call objects,tests/support/*.c)
	@rm -f $@
	@$(AR) rcs $@ $^

define suite_rules
$(BUILD)/tests/$(1): $(call objects,tests/$(1)/*.c) $(SUPPORT_LIBRARY) $(LIBRARY)
	@mkdir -p $$(@D)
	@echo "  LINK  $$@"
	@$$(LINK) $$^ $$(TEST_LDFLAGS) $$(LIBRARY_LIBS) $$(call package_libs,criterion) -o $$@

test-$(1): $(BUILD)/tests/$(1)
	BTREEFS_BIN='$(abspath $(TESTED))' BTREEFS_SOURCE='$(CURDIR)' $$< --jobs $(TEST_JOBS) $$(ARGS)
endef
$(foreach suite,$(SUITES) portable,$(eval $(call suite_rules,$(suite))))

test-library test-tools test-mount test-portable: $(PROGRAMS)
test-tools test-mount: library
test-portable: portable
test-portable: export BTREEFS_PORTABLE = $(abspath $(PORTABLE_ARCHIVE))

# tests/unit/volume_faults.c and store_host.c fail these calls.
$(BUILD)/tests/unit: TEST_LDFLAGS := \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=ZSTD_createCCtx,--wrap=ZSTD_createDCtx \
	-Wl,--wrap=fallocate64,--wrap=fdatasync

.PHONY: test test-programs test-asan test-tsan test-portable $(SUITES:%=test-%)
test-programs: all $(SUITES:%=$(BUILD)/tests/%)

# RHEL packages these libraries apart from the compiler.
SANITIZER_GOALS = $(call if_links,stdlib.h,0,,-fsanitize=address -fsanitize=undefined,test-asan) \
	$(call if_links,stdlib.h,0,,-fsanitize=thread,test-tsan)

# One suite at a time, also under make -j: each uses every core.
test: export BTREEFS_LEFT_OUT := $(abspath $(BUILD))/left-out
test: test-programs
	@rm -f "$$BTREEFS_LEFT_OUT"
	@set -e; for goal in $(SUITES:%=test-%) test-python $(SANITIZER_GOALS); do $(MAKE) --no-print-directory $$goal; done
	@for goal in $(filter-out $(SANITIZER_GOALS),test-asan test-tsan); do \
		echo "Left out: $$goal/all needs the compiler's sanitizer libraries" >>"$$BTREEFS_LEFT_OUT"; done
	@scripts/left-out.sh "$$BTREEFS_LEFT_OUT"

# Criterion overlooks a leak report unless it ends in an abort.
test-asan:
	@ASAN_OPTIONS=abort_on_error=1 $(MAKE) --no-print-directory BUILD=build/asan \
		VARIANT='-fsanitize=address,undefined -fno-sanitize-recover=all' test-unit test-library

$(BUILD)/tests/tsan: $(call objects,tests/tsan/*.c) $(SUPPORT_LIBRARY) $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(LIBRARY_LIBS) -o $@

# Older runtimes cannot start if the kernel randomizes as many address bits as newer ones do.
test-tsan:
	@$(MAKE) --no-print-directory BUILD=build/tsan VARIANT=-fsanitize=thread build/tsan/tests/tsan
	rm -rf build/tsan/scratch && mkdir build/tsan/scratch && cd build/tsan/scratch && \
		$(shell setarch -R true 2>/dev/null && echo setarch -R) ../tests/tsan
