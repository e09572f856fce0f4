## bench-backup
##            compare send and receive with rsync, and with export and import; needs root

.PHONY: bench-backup
bench-backup: $(BUILD)/tests/workload $(PROGRAMS)
	@$(BENCH_ENV) tests/bench/backup.sh
