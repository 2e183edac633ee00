# `make bench B=NAME` runs bench/NAME.py, as root. BENCH_FLAGS=--quick only shows that it works.

BENCHMARKS := $(basename $(notdir $(shell grep -l 'make bench B=' bench/*.py)))
B ?= fabric

# Where there is a bench/NAME.mk, it sets BENCH_NEEDS_NAME to what must be built first.
include $(filter-out bench/bench.mk,$(wildcard bench/*.mk))

.PHONY: bench
bench:
	$(if $(filter $(B),$(BENCHMARKS)),,$(error no benchmark '$(B)'; B may be: $(BENCHMARKS)))
	@scripts/packages install build run experiments bench
	@$(MAKE) all $(BENCH_NEEDS_$(B)) && PYTHONPATH=$(BUILD)/lib/epc/python \
		$(PYTHON) -B bench/$(B).py \
		--out $(BUILD)/bench/$(B).json $(BENCH_FLAGS); status=$$?; $(return_build); exit $$status
