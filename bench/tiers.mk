BENCH_NEEDS_tiers := $(BUILD)/bench/generator
