# The compiler cannot see the files that EPC_EMBED includes. D3 is version 3, from libjs-d3.
D3 ?= /usr/share/javascript/d3/d3.min.js

$(BUILD)/obj/controller/web/page.o: $(wildcard controller/web/page/* $(D3))
$(BUILD)/obj/controller/web/page.o: EPC_CPPFLAGS += -DD3_FILE='"$(D3)"'
