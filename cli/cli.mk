$(BUILD)/obj/cli/app/new.o: cli/app/app.c.in cli/app/Makefile.in
