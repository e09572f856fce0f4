## install    install the programs, their helpers, the library, man pages, completion and an entry
##            for file(1) under DESTDIR and PREFIX (/usr/local)
## uninstall  remove them; give it the same variables

PREFIX ?= /usr/local
# zsh and dash pass PREFIX=~/.local on as it stands.
ifneq ($(filter ~ ~/%,$(firstword $(PREFIX))),)
override PREFIX := $(HOME)$(PREFIX:~%=%)
endif
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share/btreefs
MANDIR ?= $(PREFIX)/share/man
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
INSTALL ?= install

SYSTEM_WIDE = $(filter /usr /usr/local,$(PREFIX:%/=%))

# mount(8) and umount(8) look for helpers in /sbin, not along PATH, so a system-wide install puts
# ours there. That is often a symlink, which a staged tree must not replace with a directory.
SYSTEM_SBIN := $(or $(realpath /sbin),/sbin)
MOUNT_HELPERDIR ?= $(if $(SYSTEM_WIDE),$(SYSTEM_SBIN),$(SBINDIR))

# Where file(1) finds the entry without being told. Set it to nothing to leave both alone.
MAGIC_FILE ?= $(if $(DESTDIR),,$(if $(SYSTEM_WIDE),/etc/magic,$(and $(HOME),$(findstring $(HOME)/,$(PREFIX)/),$(HOME)/.magic)))
REGISTER_MAGIC = $(DESTDIR)$(DATADIR)/register-magic.sh

PROGRAM_NAMES := $(notdir $(PROGRAMS))
HELPER_NAMES := mkfs.btreefs fsck.btreefs mount.btreefs umount.fuse.btreefs

# Starts a loop in which $link is a helper of mount or umount, and $program what it should lead to.
# Outside PREFIX the name may belong to another install, such as the package, so `is_ours` tells.
# ctl/umount_helper.c says why umount needs two.
FOR_EACH_MOUNT_HELPER = is_ours() { [ "$$(readlink -m "$$link")" = "$$(readlink -m "$$program")" ]; }; \
	for pair in mount.btreefs:btreefs umount.fuse.btreefs:btreefsctl umount.fuse:btreefsctl; do \
		link='$(DESTDIR)$(MOUNT_HELPERDIR)'/$${pair%:*} program='$(DESTDIR)$(BINDIR)'/$${pair\#*:}

# The dynamic linker knows /usr/local/lib only from its cache.
LDCONFIG ?= $(if $(DESTDIR),:,$(if $(SYSTEM_WIDE),/sbin/ldconfig,:))

.PHONY: install uninstall install-library

# The portable archive holds programs only.
ifneq ($(origin STATIC),command line)
all: library
install: install-library
endif

install-library: all
	umask 022 && mkdir -p '$(DESTDIR)$(LIBDIR)/pkgconfig' '$(DESTDIR)$(INCLUDEDIR)' '$(DESTDIR)$(MANDIR)/man3'
	$(INSTALL) -m 644 $(LIB)/$(SONAME) $(LIB)/libbtreefs.a '$(DESTDIR)$(LIBDIR)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libbtreefs.so'
	$(INSTALL) -m 644 fs/api/btreefs.h '$(DESTDIR)$(INCLUDEDIR)'
	$(INSTALL) -m 644 docs/man/libbtreefs.3 '$(DESTDIR)$(MANDIR)/man3'
	@$(call describe_library,$(INCLUDEDIR),$(LIBDIR)) >'$(DESTDIR)$(LIBDIR)/pkgconfig/btreefs.pc'
	@chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/btreefs.pc'
	@$(LDCONFIG) || echo "Note: run ldconfig as root, so that programs find $(SONAME)"

install: all
	umask 022 && mkdir -p '$(DESTDIR)$(BINDIR)' '$(DESTDIR)$(SBINDIR)' '$(DESTDIR)$(MOUNT_HELPERDIR)' \
		'$(DESTDIR)$(MANDIR)/man1' '$(DESTDIR)$(MANDIR)/man8' '$(DESTDIR)$(COMPLETIONDIR)' \
		'$(DESTDIR)$(DATADIR)'
	$(INSTALL) -m 755 $(PROGRAMS) '$(DESTDIR)$(BINDIR)'
	$(INSTALL) -m 644 $(PROGRAM_NAMES:%=docs/man/%.1) '$(DESTDIR)$(MANDIR)/man1'
	ln -sf ../man1/mkbtreefs.1 '$(DESTDIR)$(MANDIR)/man8/mkfs.btreefs.8'
	ln -sf ../man1/btreefsck.1 '$(DESTDIR)$(MANDIR)/man8/fsck.btreefs.8'
	ln -sf ../man1/btreefs.1 '$(DESTDIR)$(MANDIR)/man8/mount.btreefs.8'
	ln -sf ../man1/btreefsctl.1 '$(DESTDIR)$(MANDIR)/man8/umount.fuse.btreefs.8'
	$(INSTALL) -m 644 packaging/completion.bash '$(DESTDIR)$(COMPLETIONDIR)/btreefs'
	for name in $(filter-out btreefs,$(PROGRAM_NAMES)) $(filter-out mount.% umount.%,$(HELPER_NAMES)); do \
		ln -sf btreefs '$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
	ln -sfr '$(DESTDIR)$(BINDIR)/mkbtreefs' '$(DESTDIR)$(SBINDIR)/mkfs.btreefs'
	ln -sfr '$(DESTDIR)$(BINDIR)/btreefsck' '$(DESTDIR)$(SBINDIR)/fsck.btreefs'
	@$(FOR_EACH_MOUNT_HELPER); \
		if is_ours; then :; \
		elif [ -e "$$link" ]; then echo "Note: another install's $$link stays in use"; \
		else ln -sfr "$$program" "$$link" || exit; fi; done
	@[ '$(MOUNT_HELPERDIR)' -ef /sbin ] || { \
		echo "Note: for 'mount -t btreefs' and fstab, link /sbin/mount.btreefs to" '$(BINDIR)/btreefs'; \
		echo "Note: for umount to wait, link /sbin/umount.fuse to" '$(BINDIR)/btreefsctl'; }
	$(INSTALL) -m 644 packaging/magic '$(DESTDIR)$(DATADIR)'
	$(INSTALL) -m 755 packaging/register-magic.sh '$(DESTDIR)$(DATADIR)'
	@[ -z '$(MAGIC_FILE)' ] || '$(REGISTER_MAGIC)' add '$(MAGIC_FILE)' || \
		echo "Note: file recognises images only with -m" '$(DATADIR)/magic'

uninstall:
	@$(FOR_EACH_MOUNT_HELPER); if is_ours; then rm -f "$$link" || exit; fi; done
	@[ -z '$(MAGIC_FILE)' ] || [ ! -e '$(REGISTER_MAGIC)' ] || '$(REGISTER_MAGIC)' remove '$(MAGIC_FILE)'
	rm -f '$(DESTDIR)$(DATADIR)/magic' '$(REGISTER_MAGIC)'
	@rmdir '$(DESTDIR)$(DATADIR)' 2>/dev/null || true
	rm -f $(addprefix '$(DESTDIR)$(LIBDIR)'/,$(SONAME) libbtreefs.so libbtreefs.a pkgconfig/btreefs.pc) \
		'$(DESTDIR)$(INCLUDEDIR)/btreefs.h' '$(DESTDIR)$(MANDIR)/man3/libbtreefs.3'
	@$(LDCONFIG) || true
	rm -f '$(DESTDIR)$(SBINDIR)/mkfs.btreefs' '$(DESTDIR)$(SBINDIR)/fsck.btreefs'
	for name in $(PROGRAM_NAMES); do \
		rm -f '$(DESTDIR)$(BINDIR)'/$$name '$(DESTDIR)$(MANDIR)'/man1/$$name.1 \
			'$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
	for name in $(HELPER_NAMES); do \
		rm -f '$(DESTDIR)$(MANDIR)'/man8/$$name.8 '$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
