# `make bench B=NAME` runs bench/NAME.py, as root. BENCH_FLAGS=--quick only shows that it works.

BENCHMARKS := fabric
B ?= fabric

.PHONY: bench
bench:
	$(if $(filter $(B),$(BENCHMARKS)),,$(error no benchmark '$(B)'; B may be: $(BENCHMARKS)))
	@scripts/packages install build run bench
	@$(MAKE) all && PYTHONPATH=$(BUILD)/lib/epc/python $(PYTHON) -B bench/$(B).py \
		--out $(BUILD)/bench/$(B).json $(BENCH_FLAGS); status=$$?; $(return_build); exit $$status
