# Each tests/unit/test_NAME.c is one cmocka program. The other C files there are shared helpers.

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
UNIT_HELPERS := $(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c)) lab/measure/lpm/tables.c
TESTS ?= tests/unit tests/programs tests/rtl tests/mininet
TEST_JOBS ?= 2
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

$(BUILD)/obj/unit-helpers.a: $(call objects,$(UNIT_HELPERS))
$(call objects,tests/unit/test_cpl_lanes.c): EPC_CFLAGS += -Wno-psabi

$(BUILD)/tests/unit/test_cpl%: $(BUILD)/obj/tests/unit/test_cpl%.o \
		$(call objects,$(wildcard tests/unit/cpl_*.c pipeline/table/cpl/*.c) \
		lab/measure/lpm/tables.c lib/util.c lib/error.c)
	$(link) $^ $(LIBS) -lcmocka
$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(call archives,unit-helpers apps agent controller)
	$(link) $< -Wl,--start-group $(filter %.a,$^) -Wl,--end-group $(LIBS) -lcmocka

# Those named test_NAME_threads.c also run under ThreadSanitizer.
THREAD_TESTS := $(patsubst %.c,$(BUILD)/threads/%,$(wildcard tests/unit/test_*_threads.c))

.PHONY: unit-programs sanitized test test-full
unit-programs: $(UNIT_TESTS)
sanitized:
	@$(MAKE) BUILD=$(BUILD)/sanitized SANITIZE='$(SANITIZERS)' CFLAGS='-O1 -g' all unit-programs \
		rtl-programs
	@$(MAKE) BUILD=$(BUILD)/threads SANITIZE=-fsanitize=thread CFLAGS='-O1 -g' $(THREAD_TESTS)

# -B, so that root leaves nothing in the source tree.
test-full: PYTEST_FLAGS += --full
test-full: EXTRA_PACKAGES := deb
test test-full:
	@[ "$$(id -u)" = 0 ] || { echo "the tests build networks and need root: sudo make $@" >&2; exit 1; }
	@scripts/packages install build run test rtl $(EXTRA_PACKAGES)
	@$(MAKE) all unit-programs rtl-programs rtl-models && $(MAKE) sanitized; status=$$?; $(return_build); exit $$status
	@EPC_BUILD=$(BUILD) $(PYTHON) -B -m pytest -q -n $(TEST_JOBS) --dist loadfile \
		$(PYTEST_FLAGS) $(TESTS)
