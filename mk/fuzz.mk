## fuzz       run each libFuzzer target for FUZZ_SECONDS (600), under ASan and UBSan
## fuzz-open, fuzz-walk, fuzz-modify, fuzz-check, fuzz-repair, fuzz-stream
##            run one; its corpus and any input that fails are kept in build/fuzz
## test-fuzz  run each briefly, from a fixed seed

FUZZERS := open walk modify check repair stream
FUZZ_SECONDS ?= 600
FUZZ_CC ?= clang
# Tracing comparisons would cost a third of the time, and teach nothing about a list of edits.
FUZZ_VARIANT := -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all \
	-fno-sanitize-coverage=trace-cmp
FUZZ_LIMITS := -max_len=400 -len_control=20 -timeout=20 -malloc_limit_mb=128 -rss_limit_mb=1024

# hostile.o makes every checksum agree. Streams get real ones.
$(patsubst %,$(BUILD)/tests/fuzz-%,$(filter-out stream,$(FUZZERS))): \
	$(BUILD)/obj/tests/fuzz/hostile.o

$(FUZZERS:%=$(BUILD)/tests/fuzz-%): $(BUILD)/tests/fuzz-%: $(BUILD)/obj/tests/fuzz/%.o \
		$(BUILD)/libsupport.a $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) -fsanitize=fuzzer $(filter %.o,$^) $(filter %.a,$^) \
		$(call package_libs,$(CORE_PACKAGES) libarchive uuid) $(LDLIBS) -o $@

.PHONY: fuzz fuzzers test-fuzz $(FUZZERS:%=fuzz-%)
fuzzers:
	@$(MAKE) --no-print-directory BUILD=build/fuzz CC='$(FUZZ_CC)' XXH_DISPATCH= \
		VARIANT='$(FUZZ_VARIANT)' \
		$(FUZZERS:%=build/fuzz/tests/fuzz-%)

fuzz: $(FUZZERS:%=fuzz-%)

$(FUZZERS:%=fuzz-%): fuzz-%: fuzzers
	@mkdir -p build/fuzz/corpus/$*
	build/fuzz/tests/$@ $(FUZZ_LIMITS) -max_total_time=$(FUZZ_SECONDS) -print_final_stats=1 \
		-artifact_prefix=build/fuzz/$*- build/fuzz/corpus/$*

test-fuzz: fuzzers
	@set -e; for name in $(FUZZERS); do \
		build/fuzz/tests/fuzz-$$name $(FUZZ_LIMITS) -seed=1 -runs=500 -len_control=0 \
			-artifact_prefix=build/fuzz/$$name- 2>build/fuzz/$$name.log || \
			{ cat build/fuzz/$$name.log; exit 1; }; \
		echo "$$name: $$(tail -n 1 build/fuzz/$$name.log)"; done
