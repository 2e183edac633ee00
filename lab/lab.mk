# The lab is Python, but for its simulator and the programs of its experiments.
# Building copies it into the layout of an installation.

LAB_PACKAGE := $(BUILD)/lib/epc/python/epclab
LAB_MODULES := $(patsubst lab/epclab/%,$(LAB_PACKAGE)/%,$(shell find lab/epclab -name '*.py'))
LAB_RTL := $(addprefix $(BUILD)/lib/epc/,rtl/synth $(wildcard rtl/*.vh rtl/*/*.vh rtl/*/*.v))
LAB_MEASURE := $(addprefix $(BUILD)/lib/epc/bench/,generator lpm_lookups parser_memory)
LPM_SOURCES := $(wildcard lab/measure/lpm/*.c)
RUN_TOUR := epcctl topology && epcctl path h1 h16 && epc-lab pingall

.PHONY: lab run experiments
all: lab
lab: $(BUILD)/bin/epc-lab $(BUILD)/bin/epc-sim $(LAB_MODULES) $(LAB_RTL) $(LAB_MEASURE)

$(BUILD)/bin/epc-sim: $(call objects,$(wildcard lab/sim/*.c)) $(call archives,agent)
	$(link) $^ $(LIBS)

$(BUILD)/lib/epc/bench/lpm_lookups: $(call objects,$(LPM_SOURCES)) $(call archives)
	$(link) $^ $(LIBS)
$(BUILD)/lib/epc/bench/%: $(BUILD)/obj/lab/measure/%.o $(call archives)
	$(link) $^ $(LIBS)

$(BUILD)/lib/epc/rtl/%: rtl/%
	$(call quiet,COPY) install -D -m $(if $(suffix $<),644,755) $< $@

$(BUILD)/bin/epc-lab: lab/epc-lab Makefile
	$(call quiet,COPY) mkdir -p $(@D) && sed 's/@VERSION@/$(VERSION)/' $< >$@ && chmod 755 $@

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

experiments:
	@scripts/packages install build run experiments
	@$(MAKE) all && $(BUILD)/bin/epc-lab experiment all --out $(BUILD)/results $(EXPERIMENT_FLAGS); \
		status=$$?; $(return_build); exit $$status
