# make         builds into build/
# make run     starts a fat-tree (as root; installs missing packages)
# make test    runs the tests (as root; installs missing packages)
# See CONTRIBUTING.md for the other targets.

VERSION := 0.1.0
BUILD ?= build
PYTHON := /usr/bin/python3
MAKEFLAGS += --no-print-directory $(if $(filter 0,$(MAKELEVEL)),-j$(shell nproc))

PACKAGES := libevent libevent_openssl libprotobuf-c openssl yaml-0.1 libbpf libmnl jansson libxxhash \
	libcurl libpcap zlib libxdp sqlite3
CFLAGS ?= -O2 -g
EPC_CPPFLAGS := -D_GNU_SOURCE -DEPC_VERSION='"$(VERSION)"' -I. -Iinclude -isystem $(BUILD)/gen
EPC_CFLAGS := -std=c11 -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla \
	-Wformat=2 -fPIC -fstack-protector-strong $(if $(WERROR)$(CI),-Werror) $(SANITIZE)
LIBS = -Wl,--as-needed $(shell pkg-config --libs $(PACKAGES) 2>/dev/null) -lm

ifeq ($(V),)
quiet = @printf '  %-6s %s\n' $(1) $(patsubst $(BUILD)/%,%,$@);
endif

sources = $(sort $(shell find $(1) -name '*.c' ! -name '*main.c' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

PROTO_C := $(patsubst %.proto,$(BUILD)/gen/%.pb-c.c,$(wildcard proto/*.proto))
APPS := $(notdir $(wildcard apps/*))
EXAMPLES := $(basename $(wildcard examples/*.c))
PLUGINS := $(APPS:%=$(BUILD)/lib/epc/apps/%.so) $(EXAMPLES:%=$(BUILD)/%.so)
PROGRAMS := $(addprefix $(BUILD)/bin/,epc-controller epc-agent epc-host epc-table-server epcctl)
archives = $(patsubst %,$(BUILD)/obj/%.a,$(1) pipeline lib proto)

.PHONY: all lint clean
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:

all: $(PROGRAMS) $(PLUGINS)

$(BUILD)/gen/%.pb-c.c $(BUILD)/gen/%.pb-c.h: %.proto $(wildcard proto/*.proto) | $(BUILD)/.packages
	$(call quiet,PROTO) mkdir -p $(@D) && protoc-c --c_out=$(BUILD)/gen $<

$(BUILD)/.packages:
	@scripts/packages check build && mkdir -p $(@D) && touch $@

$(BUILD)/gen/%.o: $(BUILD)/gen/%.c $(PROTO_C)
	$(call quiet,CC) $(CC) $(EPC_CPPFLAGS) -fPIC $(SANITIZE) $(CFLAGS) -c -o $@ $<

# The compiler cannot see the YAML files that EPC_EMBED includes, so they are listed here.
$(BUILD)/obj/%.o: %.c $$(wildcard $$(dir $$*)*.yaml) | $(PROTO_C)
	$(call quiet,CC) mkdir -p $(@D) && \
	$(CC) $(EPC_CPPFLAGS) $(CPPFLAGS) $(EPC_CFLAGS) $(CFLAGS) -MD -MP -c -o $@ $<

$(BUILD)/obj/pipeline/compiler/stock.o: $(wildcard protocols/*.yaml)
$(BUILD)/obj/cli/offline.o: $(wildcard apps/*/*.yaml)
$(BUILD)/obj/cli/compile/scapy.o: cli/compile/scapy.py.in
$(BUILD)/obj/cli/compile/wireshark.o: cli/compile/wireshark.lua.in

$(BUILD)/obj/proto.a: $(PROTO_C:.c=.o)
$(BUILD)/obj/%.a: $$(call objects,$$(call sources,$$*))
	$(call quiet,AR) mkdir -p $(@D) && rm -f $@ && $(AR) qcs $@ $^

link = $(call quiet,LINK) mkdir -p $(@D) && $(CC) $(SANITIZE) $(LDFLAGS) -o $@

# Plugins call back into the controller, which exports its epc_ functions and nothing else.
$(BUILD)/bin/epc-controller: $(call objects,controller/main.c $(call sources,controller)) \
		$(call archives)
	$(link) $^ -Wl,--export-dynamic-symbol='epc_*' $(LIBS)
$(BUILD)/bin/epc-agent: $(call objects,agent/switch_main.c) $(call archives,agent)
	$(link) $^ $(LIBS)
$(BUILD)/bin/epc-host: $(call objects,agent/host_main.c) $(call archives,agent)
	$(link) $^ $(LIBS)
$(BUILD)/bin/epc-table-server: $(call objects,$(addprefix controller/tiers/,server_main.c server.c)) \
		$(call archives)
	$(link) $^ $(LIBS)
$(BUILD)/bin/epcctl: $(call objects,cli/main.c) $(call archives,cli)
	$(link) $^ $(LIBS)

$(BUILD)/lib/epc/apps/%.so: $$(call objects,$$(call sources,apps/$$*))
	$(link) -shared -Wl,-Bsymbolic $^
$(BUILD)/examples/%.so: $(BUILD)/obj/examples/%.o
	$(link) -shared $^

lint: $(PROTO_C)
	@scripts/packages install lint && scripts/lint $(BUILD)

clean:
	rm -rf $(BUILD)

-include lab/lab.mk $(wildcard rtl/*.mk controller/*/*.mk cli/*.mk tests/abi/*.mk) \
	tests/tests.mk tests/fuzz/fuzz.mk bench/bench.mk packaging/packaging.mk
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
