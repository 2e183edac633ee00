BENCH_NEEDS_lpm := $(addprefix $(BUILD)/bench/,lpm_lookups lpm_router)

$(BUILD)/obj/bench/lpm/dpdk.o: EPC_CPPFLAGS += \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I libdpdk 2>/dev/null))

# The lab's own program, with DPDK as one more rival.
$(BUILD)/bench/lpm_lookups: $(call objects,$(LPM_SOURCES) bench/lpm/dpdk.c) $(call archives)
	$(link) $^ $(LIBS) -lrte_fib -lrte_eal
$(BUILD)/bench/lpm_router: \
		$(call objects,bench/lpm/router.c $(addprefix lab/measure/lpm/,workload.c tables.c)) \
		$(call archives)
	$(link) $^ $(LIBS)
