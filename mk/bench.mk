## bench      compare speed with ntfs-3g, fuse2fs and ext4; needs root
## bench-scale
##            measure a huge directory, compressed reads, latency and snapshots; needs root
## bench-report
##            print the tables and draw the chart again from the last results
## bench-help list the variables that these take, such as ROWS, FS and ROUNDS

WORKLOAD := $(BUILD)/tests/workload
BENCH_ENV = BTREEFS_BIN='$(abspath $(BIN))' WORKLOAD='$(abspath $(WORKLOAD))'

$(WORKLOAD): $(call objects,tests/bench/*.c)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(call package_libs,libarchive) $(LDLIBS) -o $@

.PHONY: bench bench-scale bench-report bench-help
bench: $(WORKLOAD) $(BIN)/mkbtreefs $(BIN)/btreefs
	@$(BENCH_ENV) tests/bench/compare.sh

bench-scale: $(WORKLOAD) $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/scale.sh

bench-report:
	@tests/bench/report.sh

bench-help:
	@sed -n 's/^#: \{0,1\}//p' tests/bench/settings.sh
