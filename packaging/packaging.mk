HEADERS := $(wildcard include/epc/*.h)

# usage: $(call fill_in,PREFIX) TEMPLATE
fill_in = sed -e 's|@PREFIX@|$(1)|g' -e 's|@VERSION@|$(VERSION)|g'

all: $(BUILD)/lib/pkgconfig/epc.pc $(HEADERS:%=$(BUILD)/%)

$(BUILD)/include/%.h: include/%.h
	$(call quiet,COPY) install -D -m 644 $< $@

$(BUILD)/lib/pkgconfig/epc.pc: packaging/epc.pc.in Makefile
	$(call quiet,GEN) mkdir -p $(@D) && $(call fill_in,$${pcfiledir}/../..) $< >$@
