# make install, make uninstall    take PREFIX and DESTDIR
# make deb                        builds Debian packages into build/
# See docs/installing.md.

PREFIX ?= /usr/local
HEADERS := $(wildcard include/epc/*.h)
MANUALS := $(patsubst packaging/man/%.in,$(BUILD)/man/%,$(wildcard packaging/man/*.in))
DEB_SOURCE := $(BUILD)/deb-source

.PHONY: manuals install uninstall deb
all: $(BUILD)/lib/pkgconfig/epc.pc $(HEADERS:%=$(BUILD)/%)
manuals: $(MANUALS)

$(BUILD)/include/%.h: include/%.h
	$(call quiet,COPY) install -D -m 644 $< $@

$(BUILD)/lib/pkgconfig/epc.pc: packaging/epc.pc.in Makefile
	$(call quiet,GEN) mkdir -p $(@D) && \
	sed -e 's|@PREFIX@|$${pcfiledir}/../..|' -e 's|@VERSION@|$(VERSION)|' $< >$@

$(BUILD)/man/%.1: packaging/man/%.1.in $(BUILD)/bin/% packaging/man/render packaging/man/help.awk
	$(call quiet,MAN) mkdir -p $(@D) && packaging/man/render $< $(BUILD)/bin/$* $(VERSION) >$@
$(BUILD)/man/epc-lab.1: $(LAB_MODULES)

installer = BUILD='$(BUILD)' VERSION=$(VERSION) PYTHON=$(PYTHON) PREFIX="$(PREFIX)" \
	DESTDIR="$(DESTDIR)" packaging/install

install:
	@if [ -z "$(DESTDIR)" ] && [ "$$(id -u)" = 0 ]; then scripts/packages install build run; fi
	@$(MAKE) all manuals; status=$$?; $(return_build); exit $$status
	@$(installer) install

uninstall:
	@$(installer) uninstall

# From a copy, because dpkg-buildpackage cleans its tree and leaves its results beside it.
deb:
	@scripts/packages install build deb
	@rm -rf $(DEB_SOURCE) $(BUILD)/epc*_*_* && mkdir -p $(DEB_SOURCE)
	@tar -c $(filter-out build $(BUILD),$(wildcard *)) | tar -x -C $(DEB_SOURCE) --no-same-owner
	@(cd $(DEB_SOURCE) && unset BUILD MAKEFLAGS MAKELEVEL MFLAGS && umask 022 && \
		DEB_BUILD_OPTIONS="noautodbgsym $$DEB_BUILD_OPTIONS" dpkg-buildpackage -b --no-sign) && \
	rm -r $(DEB_SOURCE); status=$$?; $(return_build); exit $$status
