## portable   build build/btreefs-VERSION-ARCH.tar.gz, whose programs need no library from the host
## test-portable
##            test that archive in an empty root

PORTABLE_NAME := btreefs-$(VERSION)-$(shell uname -m)
PORTABLE_ARCHIVE := $(BUILD)/$(PORTABLE_NAME).tar.gz
PORTABLE_STAGE := $(BUILD)/portable/stage
# Debian's static xxHash has no dispatcher.
PORTABLE_MAKE = $(MAKE) --no-print-directory BUILD='$(BUILD)/portable' STATIC=1 XXH_DISPATCH=

static_libs = $(filter-out -licu%,$(shell $(PKG_CONFIG) --static --libs $(1) \
	$(if $(filter libarchive,$(1)),libxml-2.0)))
static_file = $(shell $(CC) -print-file-name=$(1:-l%=lib%.a))
STATIC_FILES = $(foreach flag,$(sort -lc -lgcc \
	$(filter -l%,$(call static_libs,$(CORE_PACKAGES) uuid libarchive zlib fuse3))),$(call static_file,$(flag)))

.PHONY: portable portable-programs
portable-programs:
	@+$(PORTABLE_MAKE) all

portable: portable-programs
	@rm -rf '$(PORTABLE_STAGE)'
	@+$(PORTABLE_MAKE) -s -o all install DESTDIR='$(PORTABLE_STAGE)' PREFIX='/$(PORTABLE_NAME)' >/dev/null
	@packaging/portable/pack.sh '$(PORTABLE_STAGE)/$(PORTABLE_NAME)' '$(PORTABLE_ARCHIVE)' $(STATIC_FILES)

# The rest is for the inner make. packaging/portable/wrap.h says what the stand-ins are for.
ifeq ($(origin STATIC),command line)

STAND_INS := $(filter-out %/tabulate.c,$(wildcard packaging/portable/*.c))
WRAPPED := $(shell sed -n 's/^WRAP(\([a-z_]*\)).*/\1/p' $(STAND_INS))
ICU_NAMES := $(shell nm -u $(call static_file,-lxml2) 2>/dev/null | grep -oi 'ucnv_.*' | sort -u)

package_libs = $(call static_libs,$(1))
ICONV_LIBS :=

# glibc warns of each function that would load a library of the host's. That must stop the build.
$(PROGRAMS): private LINK += -static-pie -Wl,--gc-sections,--fatal-warnings \
	$(WRAPPED:%=-Wl,--wrap=%) $(ICU_NAMES:%=-Wl,--defsym=%=portable_no_icu)
$(PROGRAMS): $(call objects,$(STAND_INS)) $(BUILD)/charsets.o

$(BUILD)/tabulate: $(call objects,packaging/portable/tabulate.c)
	@echo "  LINK  $@"
	@$(LINK) $^ -o $@

$(BUILD)/charsets.c: $(BUILD)/tabulate
	@echo "  GEN   $@"
	@iconv -l | $< >$@

$(BUILD)/charsets.o: $(BUILD)/charsets.c
	@$(COMPILE) -c $< -o $@

endif
