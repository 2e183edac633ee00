# Each tests/fuzz/NAME.c is a target for libFuzzer, with ASan and UBSan. `make fuzz F=NAME` runs one
# for FUZZ_SECONDS. What it has learned stays in the build folder for the next run, as does any input
# that fails.

FUZZERS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
F ?= programs
FUZZ_SECONDS ?= 60

fuzzer = $(addprefix $(BUILD)/tests/fuzz/,$(1))
SCRIPT := $(BUILD)/gen/tests/fuzz/rig/script.pb-c
DAEMON_FUZZERS := $(call fuzzer,to_controller from_switch to_agent)
DAEMON_RIG := $(call objects,tests/fuzz/rig/daemon.c tests/fuzz/rig/mutate.c) $(SCRIPT).o

$(BUILD)/obj/fuzz-helpers.a: $(call objects,tests/unit/exercise.c $(wildcard tests/unit/random_*.c))
$(BUILD)/tests/fuzz/%: $(BUILD)/obj/tests/fuzz/%.o $(call archives,fuzz-helpers)
	$(link) $(filter %.o,$^) $(FUZZ_LIBS) -Wl,--start-group $(filter %.a,$^) -Wl,--end-group \
		$(LIBS) -lcmocka

$(call fuzzer,probes): $(BUILD)/obj/agent.a
$(call fuzzer,openflow): $(BUILD)/obj/controller.a
$(call fuzzer,routes): $(call objects,$(addprefix apps/router/,route_text.c records.c ip.c))

FUZZ_LIBS = -fsanitize=fuzzer
$(call fuzzer,probes): FUZZ_LIBS = -fsanitize=fuzzer -Wl,--wrap=CRYPTO_memcmp
$(call fuzzer,topology): FUZZ_LIBS = -fsanitize=fuzzer $(shell pkg-config --libs python3-embed)
$(call objects,tests/fuzz/topology.c): CPPFLAGS += $(shell pkg-config --cflags python3-embed)

# These keep the daemon's main(), and the controller looks for its apps in ../lib.
$(DAEMON_FUZZERS): $(DAEMON_RIG)
$(DAEMON_FUZZERS): FUZZ_LIBS = -Wl,--wrap=main,--wrap=loop_run,--wrap=random_bytes \
	-Wl,--export-dynamic-symbol='epc_*' -lstdc++ \
	$(shell $(CC) -print-file-name=libclang_rt.fuzzer_no_main-$(shell uname -m).a)
$(call fuzzer,to_agent): $(call objects,agent/switch_main.c) $(BUILD)/obj/agent.a
$(call fuzzer,to_controller from_switch): $(call objects,controller/main.c $(call sources,controller))
$(DAEMON_RIG) $(DAEMON_FUZZERS:$(BUILD)/%=$(BUILD)/obj/%.o): | $(SCRIPT).c
$(BUILD)/tests/lib:
	@mkdir -p $(@D) && ln -s ../lib $@
lint: $(SCRIPT).c

$(BUILD)/seeds: tests/fuzz/rig/seeds.py tests/fuzz/rig/script.proto $(wildcard proto/*.proto)
	$(call quiet,SEEDS) rm -rf $@ && mkdir -p $(BUILD)/gen && \
	protoc --python_out=$(BUILD)/gen $(filter %.proto,$^) && \
	PYTHONPATH=$(BUILD)/gen:tests/programs $(PYTHON) -B $< $@

.PHONY: fuzz fuzz-briefly fuzzers fuzz-programs
fuzz-programs: $(call fuzzer,$(FUZZERS)) $(APPS:%=$(BUILD)/lib/epc/apps/%.so) $(BUILD)/seeds \
	| $(BUILD)/tests/lib
fuzzers:
	@scripts/packages install build test fuzz
	@$(MAKE) BUILD=$(BUILD)/fuzz CC=clang CFLAGS='-O1 -gline-tables-only' \
		SANITIZE='$(SANITIZERS) -fsanitize=fuzzer-no-link' fuzz-programs

run_fuzzer = mkdir -p $(BUILD)/fuzz/corpus/$(1) $(BUILD)/fuzz/seeds/$(1) && \
	$(BUILD)/fuzz/tests/fuzz/$(1) -max_total_time=$(2) -max_len=8192 -timeout=60 -close_fd_mask=2 \
	-artifact_prefix=$(BUILD)/fuzz/ $(BUILD)/fuzz/corpus/$(1) $(BUILD)/fuzz/seeds/$(1)

fuzz:
	$(if $(filter $(F),$(FUZZERS)),,$(error no fuzzer '$(F)'; F may be: $(FUZZERS)))
	@$(MAKE) fuzzers
	$(call run_fuzzer,$(F),$(FUZZ_SECONDS))

fuzz-briefly: $(FUZZERS:%=briefly-%)
briefly-%: fuzzers
	$(call quiet,FUZZ) $(call run_fuzzer,$*,5) > $(BUILD)/fuzz/$*.log 2>&1 || \
	{ tail -n 60 $(BUILD)/fuzz/$*.log; exit 1; }
