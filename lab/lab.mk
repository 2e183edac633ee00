# The lab is Python, but for its simulator. Building copies it into the layout of an installation.

LAB_PACKAGE := $(BUILD)/lib/epc/python/epclab
LAB_MODULES := $(patsubst lab/epclab/%,$(LAB_PACKAGE)/%,$(shell find lab/epclab -name '*.py'))
RUN_TOUR := epcctl topology && epcctl path h1 h16 && epc-lab pingall

.PHONY: lab run
all: lab
lab: $(BUILD)/bin/epc-lab $(BUILD)/bin/epc-sim $(LAB_MODULES)

$(BUILD)/bin/epc-sim: $(call objects,$(wildcard lab/sim/*.c)) $(call archives,agent)
	$(link) $^ $(LIBS)

$(BUILD)/bin/epc-lab: lab/epc-lab
	$(call quiet,COPY) install -D -m 755 $< $@

$(LAB_PACKAGE)/%.py: lab/epclab/%.py
	$(call quiet,COPY) install -D -m 644 $< $@ && \
	if [ -x $(PYTHON) ]; then $(PYTHON) -m py_compile $@; fi

# What root builds for a sudo user goes back to that user, whose next plain `make` must work.
return_build = if [ -n "$$SUDO_UID" ] && [ "$$(id -u)" = 0 ] && [ -d $(BUILD) ]; then \
	chown -hR "$$SUDO_UID:$$SUDO_GID" $(BUILD); fi

run:
	@scripts/packages install build run
	@$(MAKE) all; status=$$?; $(return_build); exit $$status
	@if [ -t 0 ]; then exec $(BUILD)/bin/epc-controller --topo fattree; \
	else exec $(BUILD)/bin/epc-controller --topo fattree --run '$(RUN_TOUR)'; fi
