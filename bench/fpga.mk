BENCH_NEEDS_fpga := $(BUILD)/bench/fpga_pace rtl-models $(BUILD)/rtl/2048.so $(BUILD)/rtl/seven.so

$(BUILD)/bench/fpga_pace: $(call objects,bench/fpga_pace.c) \
		$(call archives,rtl-helpers unit-helpers agent)
	$(link) $^ $(LIBS) -lcmocka
