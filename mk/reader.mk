# A second reader of the format, for the tests. It shares no code with fs/.

READER := $(BUILD)/tests/btreefs-reader

$(BUILD)/obj/tests/reader/%.o: PREPROCESS := $(subst -iquote fs -iquote .,,$(PREPROCESS))

$(READER): $(call objects,tests/reader/*.c)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $^ $(call package_libs,$(CORE_PACKAGES)) $(LDLIBS) -o $@

test-tools test-programs: $(READER)
