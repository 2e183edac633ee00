# `make fuzz F=NAME` runs tests/fuzz/NAME.c under libFuzzer, ASan and UBSan for FUZZ_SECONDS. What it
# has learned stays in the build folder for the next run, as does any input that fails.

FUZZERS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
F ?= programs
FUZZ_SECONDS ?= 60

$(BUILD)/tests/fuzz/%: $(BUILD)/obj/tests/fuzz/%.o \
		$(call objects,tests/unit/exercise.c $(wildcard tests/unit/random_*.c)) \
		$(call archives,controller)
	$(link) -fsanitize=fuzzer $^ $(LIBS) -lcmocka

.PHONY: fuzz
fuzz:
	$(if $(filter $(F),$(FUZZERS)),,$(error no fuzzer '$(F)'; F may be: $(FUZZERS)))
	@scripts/packages install build fuzz
	@$(MAKE) BUILD=$(BUILD)/fuzz CC=clang CFLAGS='-O1 -g' \
		SANITIZE='$(SANITIZERS) -fsanitize=fuzzer-no-link' $(BUILD)/fuzz/tests/fuzz/$(F)
	@mkdir -p $(BUILD)/fuzz/corpus/$(F)
	$(BUILD)/fuzz/tests/fuzz/$(F) -max_total_time=$(FUZZ_SECONDS) -max_len=32768 -len_control=0 \
		-artifact_prefix=$(BUILD)/fuzz/ $(BUILD)/fuzz/corpus/$(F)
