# The library and the four programs.
#
# BUILD names the output directory, so that variants stand side by side:
#     make BUILD=build/asan VARIANT='-fsanitize=address,undefined'

BUILD ?= build
BIN := $(BUILD)/bin
LIBRARY := $(BUILD)/libbtreefs.a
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

XXH_DISPATCH := $(shell printf '\043include <xxh_x86dispatch.h>\nint main(void){return !XXH3_64bits("",0);}' | \
	$(CC) $(CPPFLAGS) -x c - -o /dev/null $(LDFLAGS) -lxxhash 2>/dev/null && echo -DHAVE_XXH_DISPATCH)

PREPROCESS := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64 -DFUSE_USE_VERSION=312 \
	$(XXH_DISPATCH) -iquote fs -iquote . $(call package_cflags,$(CORE_PACKAGES) uuid libarchive zlib fuse3)
# On-disk structs are views of byte buffers, hence -fno-strict-aliasing.
COMPILE = $(CC) $(PREPROCESS) $(CPPFLAGS) -pthread -fno-strict-aliasing $(WARNINGS) $(HARDENING) \
	$(CFLAGS) $(VARIANT)
LINK = $(CC) $(CFLAGS) $(VARIANT) -pthread -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(1)))

LIBRARY_OBJECTS := $(call objects,$(filter-out fs/mount/%,$(wildcard fs/*/*.c fs/*/*/*.c)))
PROGRAMS := $(addprefix $(BIN)/,mkbtreefs btreefs btreefsck btreefsctl)

all: $(PROGRAMS)

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	@echo "  CC    $<"
	@$(COMPILE) -MMD -MP -c $< -o $@

$(LIBRARY): $(LIBRARY_OBJECTS)
	@rm -f $@
	@$(AR) rcs $@ $^

$(BIN)/mkbtreefs: $(call objects,mkfs/*.c)
$(BIN)/btreefs: $(call objects,fs/mount/*.c)
$(BIN)/btreefsck: $(call objects,fsck/*.c)
$(BIN)/btreefsctl: $(call objects,ctl/*.c)
$(BIN)/mkbtreefs $(BIN)/btreefsctl: PACKAGES := uuid libarchive zlib
$(BIN)/btreefs: PACKAGES := fuse3

$(PROGRAMS): $(LIBRARY)
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(LINK) $(filter %.o,$^) $(LIBRARY) $(call package_libs,$(CORE_PACKAGES) $(PACKAGES)) $(LDLIBS) -o $@

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
