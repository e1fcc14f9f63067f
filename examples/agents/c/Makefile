# On Debian: apt install libmosquitto-dev libprotobuf-c-dev protobuf-c-compiler libprotobuf-dev
PROTO ?= ../../../proto
# The folder that holds google/protobuf/timestamp.proto.
WELL_KNOWN ?= /usr/include
BUILD ?= build
CFLAGS ?= -O2 -Wall -Wextra

MESSAGES := droopline/v1/messages google/protobuf/timestamp

$(BUILD)/agent: agent.c $(PROTO)/droopline/v1/messages.proto
	mkdir -p $(BUILD)
	protoc-c -I$(PROTO) -I$(WELL_KNOWN) --c_out=$(BUILD) $(MESSAGES:=.proto)
	$(CC) $(CFLAGS) -I$(BUILD) -o $@ agent.c $(MESSAGES:%=$(BUILD)/%.pb-c.c) \
		-lmosquitto -lprotobuf-c -lm
