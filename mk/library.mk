## library    build libbtreefs, shared and static, into build/lib

LIB := $(BUILD)/lib
SONAME := libbtreefs.so.1
LIBRARY_FILES := $(addprefix $(LIB)/,$(SONAME) libbtreefs.so libbtreefs.a btreefs-uninstalled.pc)
LIBRARY_LIBS = $(strip $(call package_libs,$(CORE_PACKAGES) uuid libarchive zlib) $(ICONV_LIBS) $(LDLIBS))
OBJCOPY ?= objcopy

# The programs share these objects: for them the linker makes calls and thread-local accesses
# direct. The TLS model must stay the default. With initial-exec, dlopen fails once other libraries
# have used up glibc's spare room, and x86's descriptors clobber registers before glibc 2.40.
$(LIBRARY_OBJECTS): private HARDENING += -fPIC -fno-semantic-interposition
$(LIBRARY_OBJECTS): mk/library.mk

# One object, of fs/api and whatever that reaches, in which only the public names stay global.
$(BUILD)/obj/libbtreefs.o: $(call objects,fs/api/*.c) $(LIBRARY)
	@$(CC) -r -nostdlib $(if $(filter -flto%,$(CFLAGS)),$(call \
		if_links,stdlib.h,0,,-flinker-output=nolto-rel,-flinker-output=nolto-rel) -flto) $^ -o $@
	@$(OBJCOPY) --wildcard --keep-global-symbol='btreefs_*' $@

$(LIB)/libbtreefs.a: $(BUILD)/obj/libbtreefs.o
	@mkdir -p $(@D)
	@rm -f $@
	@$(AR) rcs $@ $<

# It is never unloaded, since threads may still have to run its destructors.
$(LIB)/$(SONAME): $(BUILD)/obj/libbtreefs.o packaging/library/exports.map
	@mkdir -p $(@D)
	@echo "  LINK  $@"
	@$(filter-out -pie,$(LINK)) -shared -Wl,-soname,$(SONAME),-z,nodelete,-Bsymbolic-functions \
		-Wl,--version-script=packaging/library/exports.map $(if $(VARIANT),,-z defs) $< $(LIBRARY_LIBS) -o $@

$(LIB)/libbtreefs.so: $(LIB)/$(SONAME)
	@ln -sf $(SONAME) $@

# $(call describe_library,INCLUDEDIR,LIBDIR) prints a file for pkg-config.
describe_library = { printf 'includedir=%s\nlibdir=%s\n' '$(1)' '$(2)' | sed 's/ /\\ /g' && \
	sed -e 's|@VERSION@|$(VERSION)|' -e 's|@LIBS@|$(LIBRARY_LIBS)|' packaging/library/btreefs.pc.in; }

# With PKG_CONFIG_PATH=build/lib, programs build against this tree.
$(LIB)/btreefs-uninstalled.pc: packaging/library/btreefs.pc.in $(LIB)/$(SONAME)
	@$(call describe_library,$(CURDIR)/fs/api,$(abspath $(LIB))) >$@

.PHONY: library
library: $(LIBRARY_FILES)
