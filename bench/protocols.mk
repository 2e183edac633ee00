BENCH_NEEDS_protocols := $(BUILD)/bench/lookups

$(BUILD)/bench/lookups: $(call objects,bench/lookups.c) $(call archives,agent)
	$(link) $^ $(LIBS)
