## soak       judge 200,000 crash images; SEED=N starts from another seed

SEED ?= 1000

.PHONY: soak
soak:
	@CRASH_IMAGES=200000 CRASH_SEED=$(SEED) $(MAKE) --no-print-directory test-crash
