## install    install the programs, man pages and completion under DESTDIR and PREFIX (/usr/local)
## uninstall  remove them; give it the same variables

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
MANDIR ?= $(PREFIX)/share/man
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
INSTALL ?= install

# mount(8) looks for its helpers in /sbin, not along PATH, so a system-wide install puts ours there.
# That is often a symlink, which a staged tree must not replace with a directory.
SYSTEM_SBIN := $(or $(realpath /sbin),/sbin)
MOUNT_HELPERDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:%/=%)),$(SYSTEM_SBIN),$(SBINDIR))

PROGRAM_NAMES := $(notdir $(PROGRAMS))
HELPER_NAMES := mkfs.btreefs fsck.btreefs mount.btreefs
MOUNT_HELPER = $(DESTDIR)$(MOUNT_HELPERDIR)/mount.btreefs

# Outside PREFIX the name may belong to another install, such as the package.
MOUNT_HELPER_IS_OURS = [ "$$(readlink -m '$(MOUNT_HELPER)')" = \
	"$$(readlink -m '$(DESTDIR)$(BINDIR)/btreefs')" ]

.PHONY: install uninstall
install: all
	umask 022 && mkdir -p '$(DESTDIR)$(BINDIR)' '$(DESTDIR)$(SBINDIR)' '$(DESTDIR)$(MOUNT_HELPERDIR)' \
		'$(DESTDIR)$(MANDIR)/man1' '$(DESTDIR)$(MANDIR)/man8' '$(DESTDIR)$(COMPLETIONDIR)'
	$(INSTALL) -m 755 $(PROGRAMS) '$(DESTDIR)$(BINDIR)'
	$(INSTALL) -m 644 $(PROGRAM_NAMES:%=docs/man/%.1) '$(DESTDIR)$(MANDIR)/man1'
	ln -sf ../man1/mkbtreefs.1 '$(DESTDIR)$(MANDIR)/man8/mkfs.btreefs.8'
	ln -sf ../man1/btreefsck.1 '$(DESTDIR)$(MANDIR)/man8/fsck.btreefs.8'
	ln -sf ../man1/btreefs.1 '$(DESTDIR)$(MANDIR)/man8/mount.btreefs.8'
	$(INSTALL) -m 644 packaging/completion.bash '$(DESTDIR)$(COMPLETIONDIR)/btreefs'
	for name in $(filter-out btreefs,$(PROGRAM_NAMES)) $(filter-out mount.%,$(HELPER_NAMES)); do \
		ln -sf btreefs '$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
	ln -sfr '$(DESTDIR)$(BINDIR)/mkbtreefs' '$(DESTDIR)$(SBINDIR)/mkfs.btreefs'
	ln -sfr '$(DESTDIR)$(BINDIR)/btreefsck' '$(DESTDIR)$(SBINDIR)/fsck.btreefs'
	@if $(MOUNT_HELPER_IS_OURS); then :; \
	elif [ -e '$(MOUNT_HELPER)' ]; then \
		echo "Note: 'mount -t btreefs' goes on using another install's" '$(MOUNT_HELPER)'; \
	else ln -sfr '$(DESTDIR)$(BINDIR)/btreefs' '$(MOUNT_HELPER)'; fi
	@[ '$(MOUNT_HELPERDIR)' -ef /sbin ] || \
		echo "Note: for 'mount -t btreefs' and fstab, link /sbin/mount.btreefs to" '$(BINDIR)/btreefs'

uninstall:
	@if $(MOUNT_HELPER_IS_OURS); then rm -f '$(MOUNT_HELPER)'; fi
	rm -f '$(DESTDIR)$(SBINDIR)/mkfs.btreefs' '$(DESTDIR)$(SBINDIR)/fsck.btreefs'
	for name in $(PROGRAM_NAMES); do \
		rm -f '$(DESTDIR)$(BINDIR)'/$$name '$(DESTDIR)$(MANDIR)'/man1/$$name.1 \
			'$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
	for name in $(HELPER_NAMES); do \
		rm -f '$(DESTDIR)$(MANDIR)'/man8/$$name.8 '$(DESTDIR)$(COMPLETIONDIR)'/$$name || exit; done
