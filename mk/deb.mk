## deb        build a Debian package, build/btreefs_VERSION_ARCHITECTURE.deb

DEBDIR ?= $(BUILD)
DEB_WORK = $(DEBDIR)/deb

.PHONY: deb
deb: all
	@rm -rf '$(DEB_WORK)'
	@$(MAKE) -s -o all install PREFIX=/usr DESTDIR='$(DEB_WORK)/debian/tmp' \
		LIBDIR=/usr/lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH)
	@packaging/deb/build.sh '$(DEB_WORK)'
