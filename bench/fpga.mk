BENCH_NEEDS_fpga := $(BUILD)/bench/fpga_measure rtl-models $(BUILD)/rtl/2048.so $(BUILD)/rtl/seven.so \
	$(BUILD)/synth/xc5v/seven_parser.txt $(BUILD)/synth/xc2vp/vector_switch.txt

$(BUILD)/bench/fpga_measure: $(call objects,bench/fpga_measure.c) \
		$(call archives,rtl-helpers unit-helpers agent)
	$(link) $^ $(LIBS) -lcmocka
