# make fpga    builds the simulated circuit that --datapath fpga runs (needs Verilator)
# make synth   sizes the circuit with yosys (see docs/fpga.md)

RTL := $(wildcard rtl/*.vh rtl/*/*.vh rtl/*/*.v)
RTL_CORE := $(filter-out rtl/vector/% %_lanes.v,$(RTL))
FPGA_MODEL := $(BUILD)/lib/epc/fpga/core.so
FPGA_PARAMETERS ?=

# usage: $(call core_model,PARAMETERS AND COMPILER FLAGS)
core_model = $(call quiet,RTL) rtl/model/build $@ $(BUILD)/rtl/obj/$(@F) epc_core \
	rtl/model/simulator.cpp -shared $(1)
MODEL_SOURCES := $(RTL_CORE) rtl/verilator.f $(wildcard rtl/model/*) agent/datapath/fpga/pins.h

.PHONY: fpga synth FORCE
fpga: all $(FPGA_MODEL)

$(BUILD)/rtl/.packages:
	@scripts/packages install rtl && mkdir -p $(@D) && touch $@

# Changes only when the parameters do.
$(BUILD)/rtl/parameters: FORCE | $(BUILD)/rtl/.packages
	@echo '$(FPGA_PARAMETERS)' | cmp -s - $@ || echo '$(FPGA_PARAMETERS)' >$@

$(FPGA_MODEL): $(MODEL_SOURCES) $(BUILD)/rtl/parameters
	$(call core_model,$(FPGA_PARAMETERS))

# The parser that the paper's seven protocols need.
SEVEN := HEAD_BYTES=128 PARSE_STAGES=3 PARSE_ROWS=32 PARSE_TYPES=8 PARSE_SLOTS=16

# A part is the module epc_PART with its own defaults, unless SYNTH_PART says otherwise.
FAMILIES ?= xc5v xc2vp xcup
PARTS ?= vector_switch seven_parser splitter parse_stage step editor combiner lookup verdict joiner \
	queues registers cpu_port
SYNTH_seven_parser := epc_parser KEPT=8 $(subst PARSE_,,$(SEVEN))
SYNTH_REPORTS := $(foreach family,$(FAMILIES),$(PARTS:%=$(BUILD)/synth/$(family)/%.txt))

$(BUILD)/synth/%.txt: $(RTL) rtl/synth | $(BUILD)/rtl/.packages
	$(call quiet,YOSYS) rtl/synth $@ $(*D) $(or $(SYNTH_$(*F)),epc_$(*F))

synth: $(SYNTH_REPORTS) | lab
	@PYTHONPATH=$(BUILD)/lib/epc/python $(PYTHON) -B -m epclab.experiments.synthesis $^

# What tests/rtl/test_rtl.py runs. Each tests/rtl/test_NAME.c is a cmocka program that loads a model.
RTL_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/rtl/test_*.c))
RTL_HELPERS := $(filter-out tests/rtl/test_%,$(wildcard tests/rtl/*.c))
MODEL_64 := DATA_WIDTH=64
MODEL_256 := DATA_WIDTH=256 LANES=2
MODEL_2048 := DATA_WIDTH=2048
MODEL_seven := $(SEVEN) STAGES=2

$(BUILD)/rtl/%.so: $(MODEL_SOURCES) | $(BUILD)/rtl/.packages
	$(call core_model,$(MODEL_$*))

$(BUILD)/obj/rtl-helpers.a: $(call objects,$(RTL_HELPERS))
$(BUILD)/tests/rtl/%: $(BUILD)/obj/tests/rtl/%.o $(call archives,rtl-helpers unit-helpers agent)
	$(link) $^ $(LIBS) -lcmocka

$(BUILD)/rtl/vector_%: $(RTL) rtl/model/build tests/rtl/vector.cpp | $(BUILD)/rtl/.packages
	$(call quiet,RTL) rtl/model/build $@ $(BUILD)/rtl/obj/$(@F) epc_vector_switch \
		tests/rtl/vector.cpp PORTS=$*

.PHONY: rtl-programs rtl-models
rtl-programs: $(RTL_TESTS)
rtl-models: $(FPGA_MODEL) $(addprefix $(BUILD)/rtl/,64.so 256.so vector_4 vector_5)
