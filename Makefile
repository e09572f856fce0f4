# Everything that is built goes under build/. `make help` lists the targets.

.DELETE_ON_ERROR:
.SUFFIXES:

ifneq ($(and $(filter deps,$(MAKECMDGOALS)),$(filter-out deps,$(MAKECMDGOALS))),)

# The libraries that `deps` installs are absent when make starts, so the other goals run afterwards,
# in a make of their own.
LATER := $(filter-out deps,$(MAKECMDGOALS))
.PHONY: deps later $(LATER)
deps:
	@scripts/deps.sh $(LATER)
$(LATER): later ; @:
later: deps
	@$(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc)) $(LATER)

else

.PHONY: all deps clean help
all:

deps:
	@scripts/deps.sh

clean:
	rm -rf build

help:
	@sed -n 's/^## //p' $(MAKEFILE_LIST)

## all        build the four programs into build/bin
## deps       install what the other goals on the line need, or say how to get it
## clean      remove build/
include mk/build.mk
include $(filter-out mk/build.mk,$(sort $(wildcard mk/*.mk)))

endif
