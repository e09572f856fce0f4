## demo       create, mount, fill, unmount and verify an image, printing each command

.PHONY: demo
demo: $(PROGRAMS)
	@PATH='$(abspath $(BIN))':"$$PATH" scripts/demo.sh
