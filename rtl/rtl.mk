# make fpga    builds the simulated circuit that --datapath fpga runs (needs Verilator)
# make synth   sizes the circuit with yosys (see docs/fpga.md)

RTL := $(wildcard rtl/*.vh rtl/*/*.vh rtl/*/*.v)
FPGA_MODEL := $(BUILD)/lib/epc/fpga/core.so
FPGA_PARAMETERS ?=

# usage: $(call core_model,PARAMETERS AND COMPILER FLAGS)
core_model = $(call quiet,RTL) rtl/model/build $@ $(BUILD)/rtl/obj/$(@F) epc_core \
	rtl/model/simulator.cpp -shared $(1)
MODEL_SOURCES := $(RTL) rtl/verilator.f $(wildcard rtl/model/*) agent/datapath/fpga/pins.h

.PHONY: fpga synth FORCE
fpga: all $(FPGA_MODEL)

$(BUILD)/rtl/.packages:
	@scripts/packages install rtl && mkdir -p $(@D) && touch $@

# Changes only when the parameters do.
$(BUILD)/rtl/parameters: FORCE | $(BUILD)/rtl/.packages
	@echo '$(FPGA_PARAMETERS)' | cmp -s - $@ || echo '$(FPGA_PARAMETERS)' >$@

$(FPGA_MODEL): $(MODEL_SOURCES) $(BUILD)/rtl/parameters
	$(call core_model,$(FPGA_PARAMETERS))

# What tests/rtl/test_rtl.py runs. Each tests/rtl/test_NAME.c is a cmocka program that loads a model.
RTL_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/rtl/test_*.c))
RTL_HELPERS := $(filter-out tests/rtl/test_%,$(wildcard tests/rtl/*.c))
MODEL_64 := DATA_WIDTH=64
MODEL_256 := DATA_WIDTH=256 LANES=2

$(BUILD)/rtl/%.so: $(MODEL_SOURCES) | $(BUILD)/rtl/.packages
	$(call core_model,$(MODEL_$*))

$(BUILD)/obj/rtl-helpers.a: $(call objects,$(RTL_HELPERS))
$(BUILD)/tests/rtl/%: $(BUILD)/obj/tests/rtl/%.o $(call archives,rtl-helpers unit-helpers agent)
	$(link) $^ $(LIBS) -lcmocka

.PHONY: rtl-programs rtl-models
rtl-programs: $(RTL_TESTS)
rtl-models: $(FPGA_MODEL) $(BUILD)/rtl/64.so $(BUILD)/rtl/256.so
