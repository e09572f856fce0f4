## bench-library
##            compare libbtreefs and the Python package with ext4, LMDB and others; DISK must be on ext4

LIBRARY_BENCH := $(BUILD)/tests/library-bench
LIBRARY_BENCH_WORK = $(or $(DISK),$(BUILD))/library-bench.work

$(LIBRARY_BENCH): $(call objects,tests/libbench/*.c) $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(call package_libs,$(CORE_PACKAGES) uuid lmdb) $(LDLIBS) -o $@

.PHONY: bench-library bench-c
bench-library: bench-c
	@$(MAKE) --no-print-directory bench-python

bench-c: $(LIBRARY_BENCH)
	@rm -rf '$(LIBRARY_BENCH_WORK)' && mkdir -p '$(LIBRARY_BENCH_WORK)'
	@$(LIBRARY_BENCH) '$(LIBRARY_BENCH_WORK)'
	@rmdir '$(LIBRARY_BENCH_WORK)'
