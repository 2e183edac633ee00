# Each tests/unit/test_NAME.c is one cmocka program. The other C files there are shared helpers.

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
UNIT_HELPERS := $(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c))
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

$(BUILD)/obj/unit-helpers.a: $(call objects,$(UNIT_HELPERS))

$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(call archives,unit-helpers apps agent controller)
	$(link) $< -Wl,--start-group $(filter %.a,$^) -Wl,--end-group $(LIBS) -lcmocka

.PHONY: unit-programs sanitized-unit-programs
unit-programs: $(UNIT_TESTS)
sanitized-unit-programs:
	@$(MAKE) BUILD=$(BUILD)/sanitized SANITIZE='$(SANITIZERS)' CFLAGS='-O1 -g' unit-programs
