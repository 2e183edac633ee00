BENCH_NEEDS_edge := $(BUILD)/bench/edge_load

$(BUILD)/bench/edge_load: $(call objects,bench/edge_load.c) $(call archives)
	$(link) $^ $(LIBS)
