## bench-pack compare packing with mke2fs, mkfs.erofs, mksquashfs and ext4; needs root
## bench-sharing
##            compare size and cold reads with SquashFS, and measure copies; needs root

.PHONY: bench-pack bench-sharing
bench-pack: $(BUILD)/tests/workload $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/pack.sh

bench-sharing: $(BUILD)/tests/workload $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/sharing.sh
