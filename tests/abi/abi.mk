# `make baseline` renews what tests/programs/test_abi.py holds the interfaces to.

.PHONY: baseline
baseline: $(BUILD)/bin/epc-controller $(BUILD)/examples/via.so
	$(PYTHON) -B tests/abi/baseline.py renew $(BUILD) tests/abi
