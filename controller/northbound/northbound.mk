$(BUILD)/obj/controller/northbound/server.o: docs/openapi.yaml
