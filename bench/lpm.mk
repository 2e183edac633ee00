# Only the first of these links DPDK.

BENCH_NEEDS_lpm := $(addprefix $(BUILD)/bench/,lpm_lookups lpm_router generator)
LPM_WORKLOAD := $(call objects,bench/lpm/workload.c tests/unit/cpl_tables.c) $(call archives)

$(BUILD)/obj/bench/lpm/dpdk.o: EPC_CPPFLAGS += \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I libdpdk 2>/dev/null))

$(BUILD)/bench/lpm_lookups: $(call objects,$(addprefix bench/lpm/,main.c cpl.c dpdk.c)) $(LPM_WORKLOAD)
	$(link) $^ $(LIBS) -lrte_fib -lrte_eal
$(BUILD)/bench/lpm_%: $(BUILD)/obj/bench/lpm/%.o $(LPM_WORKLOAD)
	$(link) $^ $(LIBS)
