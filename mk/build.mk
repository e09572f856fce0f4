# The library and the four programs.
#
# BUILD names the output directory, so that variants stand side by side:
#     make BUILD=build/asan VARIANT='-fsanitize=address,undefined'

# Not from the environment, where conda's compilers set it to the machine's triplet.
BUILD := build
BIN := $(BUILD)/bin
LIBRARY := $(BUILD)/libbtreefs.a
VERSION := $(shell sed -n 's/^.define BTREEFS_VERSION "\(.*\)"$$/\1/p' fs/base/version.h)
PKG_CONFIG ?= pkg-config
CFLAGS ?= -O2 -g

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wold-style-definition -Wcast-qual -Wformat=2 -Wundef -Wvla -Wwrite-strings \
	$(if $(WERROR),-Werror)
FORTIFY := $(if $(or $(VARIANT),$(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)), \
	$(filter -O0,$(CFLAGS))),,$(if $(filter -O%,$(CFLAGS)),-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2))
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection $(FORTIFY)

CORE_PACKAGES := libxxhash libsodium libzstd
package_cflags = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(1) 2>/dev/null))
package_libs = $(shell $(PKG_CONFIG) --libs $(1))

# $(call if_links,HEADER,EXPRESSION,PACKAGE,LIBRARIES,RESULT)
if_links = $(shell printf '\043include <$(1)>\nint main(void){return !$(2);}' | \
	$(CC) $(CPPFLAGS) -x c - -o /dev/null $(LDFLAGS) $$($(PKG_CONFIG) --cflags --libs $(3) 2>/dev/null) \
	$(4) 2>/dev/null && echo $(5))
XXH_DISPATCH := $(call if_links,xxh_x86dispatch.h,XXH3_64bits("",0),libxxhash,,-DHAVE_XXH_DISPATCH)
# Where GNU libiconv is installed, as in conda, its header hides glibc's.
ICONV_LIBS = $(call if_links,iconv.h,iconv_open("",""),libarchive,-liconv,-liconv)

PREPROCESS := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64 \
	$(XXH_DISPATCH) -iquote fs -iquote . $(call package_cflags,$(CORE_PACKAGES) uuid libarchive zlib fuse3)
# On-disk structs are views of byte buffers, hence -fno-strict-aliasing.
COMPILE = $(CC) $(PREPROCESS) $(CPPFLAGS) -pthread -fno-strict-aliasing $(WARNINGS) $(HARDENING) \
	$(CFLAGS) $(VARIANT)
LINK = $(CC) $(CFLAGS) $(VARIANT) -pthread -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(1)))

FUSE_SOURCES := $(wildcard fs/mount/*.c) fs/compat/libfuse.c
LIBRARY_OBJECTS := $(call objects,$(filter-out $(FUSE_SOURCES),$(wildcard fs/*/*.c fs/*/*/*.c)))
PROGRAMS := $(addprefix $(BIN)/,mkbtreefs btreefs btreefsck btreefsctl)

all: $(PROGRAMS)

# Everything is rebuilt when these change. `make install` takes the programs as they were built,
# since sudo drops the environment.
SETTINGS := $(strip $(CC) $(PREPROCESS) $(CPPFLAGS) $(CFLAGS) $(VARIANT) $(LDFLAGS) $(LDLIBS))
ifneq ($(SETTINGS),$(shell cat '$(BUILD)/settings' 2>/dev/null))
.PHONY: $(if $(filter-out install,$(or $(MAKECMDGOALS),all)),$(BUILD)/settings)
endif
$(BUILD)/settings:
	@mkdir -p $(@D)
	@printf '%s\n' '$(subst ','\'',$(SETTINGS))' >$@

$(BUILD)/obj/%.o: %.c $(BUILD)/settings
	@mkdir -p $(@D)
	@echo "  CC    $<"
	@$(COMPILE) -MMD -MP -c $< -o $@

$(LIBRARY): $(LIBRARY_OBJECTS)
	@rm -f $@
	@$(AR) rcs $@ $^

$(BIN)/mkbtreefs: $(call objects,mkfs/*.c)
$(BIN)/btreefs: $(call objects,$(FUSE_SOURCES))
$(BIN)/btreefsck: $(call objects,fsck/*.c)
$(BIN)/btreefsctl: $(call objects,ctl/*.c)
$(BIN)/mkbtreefs $(BIN)/btreefsctl: PACKAGES := uuid libarchive zlib
$(BIN)/mkbtreefs $(BIN)/btreefsctl: LIBRARIES = $(ICONV_LIBS)
$(BIN)/btreefs: PACKAGES := fuse3

$(PROGRAMS): $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $(filter %.o,$^) $(LIBRARY) $(call package_libs,$(CORE_PACKAGES) $(PACKAGES)) $(LIBRARIES) $(LDLIBS) -o $@

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
