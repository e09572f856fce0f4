## bench-pack compare packing with mke2fs, mkfs.erofs, mksquashfs and ext4; needs root

.PHONY: bench-pack
bench-pack: $(BUILD)/tests/workload $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/pack.sh
