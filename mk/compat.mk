## compat-image
##            make images like the newest in tests/compat, in build/compat; needs root

$(BUILD)/compat/unfinished: $(BUILD)/obj/tests/compat/unfinished.o $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(call package_libs,$(CORE_PACKAGES)) $(LDLIBS) -o $@

.PHONY: compat-image
compat-image: $(PROGRAMS) $(BUILD)/compat/unfinished
	PATH='$(abspath $(BIN)):$(abspath $(BUILD)/compat)':"$$PATH" tests/compat/make-image.sh '$(BUILD)/compat'
