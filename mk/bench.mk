## bench      compare speed with ntfs-3g, fuse2fs and ext4; needs root
## bench-scale
##            measure a huge directory, compressed reads, latency and snapshots; needs root
## bench-beside
##            measure a writer beside idle readers, and a branch against its base; needs root
## bench-report
##            print the tables and draw the chart again from the last results
## bench-help list the variables that these take, such as ROWS, FS, ROUNDS and BASELINE

WORKLOAD := $(BUILD)/tests/workload
SLOW_HOST := $(BUILD)/tests/slow_host.so
BENCH_ENV = BTREEFS_BIN='$(abspath $(BIN))' WORKLOAD='$(abspath $(WORKLOAD))' \
	SLOW_HOST='$(abspath $(SLOW_HOST))'

$(WORKLOAD): $(filter-out %/slow_host.o,$(call objects,tests/bench/*.c))
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(call package_libs,libarchive) $(LDLIBS) -o $@

$(SLOW_HOST): tests/bench/slow_host.c tests/bench/sequence.c tests/bench/sequence.h
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(COMPILE) -fPIC -shared $(filter %.c,$^) $(LDFLAGS) -ldl -o $@

.PHONY: bench bench-beside bench-scale bench-report bench-help
bench: $(WORKLOAD) $(BIN)/mkbtreefs $(BIN)/btreefs
	@$(BENCH_ENV) tests/bench/compare.sh

bench-scale: $(WORKLOAD) $(SLOW_HOST) $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/scale.sh

bench-beside: $(WORKLOAD) $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/beside.sh

bench-report:
	@tests/bench/report.sh

bench-help:
	@sed -n 's/^#: \{0,1\}//p' tests/bench/settings.sh
