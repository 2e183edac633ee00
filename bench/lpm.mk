# Only this program links DPDK.

BENCH_NEEDS_lpm := $(BUILD)/bench/lpm

$(BUILD)/obj/bench/lpm/dpdk.o: EPC_CPPFLAGS += \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I libdpdk 2>/dev/null))

$(BUILD)/bench/lpm: $(call objects,$(wildcard bench/lpm/*.c) tests/unit/cpl_tables.c) $(call archives)
	$(link) $^ $(LIBS) -lrte_fib -lrte_eal
