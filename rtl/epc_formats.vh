// The words that modules pass to each other, and the addresses of what the agent writes.
// pipeline/compiler/fpga/format.h says the same in C.
`ifndef EPC_FORMATS_VH
`define EPC_FORMATS_VH

// The configuration bus. An address is valid for one cycle, and writes a whole row of one memory.
`define CONFIG_BITS 512
`define CONFIG_ROW 12:0
`define CONFIG_BANK 13
`define CONFIG_PART 19:14
`define CONFIG_MEMORY 22:20
`define CONFIG_UNIT 31:23
`define CONFIG_VALID 32
`define CONFIG_IS(address, unit, memory) \
    (address[`CONFIG_VALID] && address[`CONFIG_UNIT] == (unit) && address[`CONFIG_MEMORY] == (memory))

// Units below UNIT_PARSER are the positions of steps, lookups and editors.
`define UNIT_PARSER 9'd256
`define UNIT_NODE 9'd496
`define UNIT_RECEIVED 9'd497
`define UNIT_SENT 9'd498
`define UNIT_DROPS 9'd499

`define MEMORY_PROGRAM 3'd0
`define MEMORY_TCAM 3'd1
`define MEMORY_RESULTS 3'd2
`define MEMORY_COMPARE 3'd3
`define MEMORY_EXACT 3'd4
`define MEMORY_RECORDS 3'd5
`define MEMORY_USER 3'd6
`define MEMORY_COUNTERS 3'd7 // Cannot be written: its address selects a counter to read.

// What goes with each bus word inside the core.
`define SIDE_SIZE 8:0 // Bytes in this word.
`define SIDE_LAST 9
`define SIDE_PORT 15:10
`define SIDE_IN_PORT 21:16 // Towards the CPU.
`define SIDE_BANK 22 // Towards the CPU.
`define SIDE_FROM_CPU 22
`define SIDE_DIRECT 23 // From the CPU straight to SIDE_PORT.
`define SIDE_PUNT 31:24

// A window holds metadata, an action's parameters, the frame's head and room for it to grow.
// Byte N is bits 8N+7 to 8N.
`define SCRATCH_BYTES 64
`define PARAMETERS 511:256
`define GROWTH_BYTES 64
`define WINDOW_BITS (8 * (`SCRATCH_BYTES + HEAD_BYTES + `GROWTH_BYTES))

// All else that is known of a frame on its way through the match-action stages.
`define STATE_BITS 896
`define STATE_NEXT 15:0
`define STATE_LENGTH 31:16
`define STATE_HEAD_SIZE 47:32 // How much of the frame is in the window.
`define STATE_ARRIVED 63:48 // Its length on arrival.
`define STATE_IN_PORT 69:64
`define STATE_BANK 72
`define STATE_TRUNCATED 73
`define STATE_OUT_KIND 75:74
`define STATE_OUT_HUGE 76 // The port does not fit STATE_OUT_PORT.
`define STATE_OUT_PORT 127:96
`define STATE_TEMPS 383:128 // Four of 64 bits.
`define STATE_HEADERS_AT 384
`define STATE_HEADERS 895:384 // Sixteen of 32 bits.

`define HEADER_START 11:0
`define HEADER_LENGTH 27:16
`define HEADER_PRESENT 31
`define HEADER(start, length) {4'b1000, length, 4'd0, start}

`define OUT_NONE 2'd0
`define OUT_INDEX 2'd1
`define OUT_NUMBER 2'd2
`define OUT_FLOOD 2'd3

// STATE_NEXT: the position and row that run next, or how the pipeline has ended.
`define NEXT_ROW 3:0
`define NEXT_UNIT 15:4
`define NEXT_DETAIL 7:0
`define NEXT_KIND 15:14
`define KIND_DROP 2'd1
`define KIND_PUNT 2'd2
`define KIND_FINISH 2'd3
`define DROP(reason) {`KIND_DROP, 6'd0, reason}

`define NO_OUTPUT 8'd0
`define NO_SUCH_PORT 8'd1
`define PORT_DOWN 8'd2
`define BAD_EDIT 8'd3
`define TOO_LONG 8'd4
`define SEND_FAILED 8'd5
`define NOWHERE_TO_FLOOD 8'd7

// What is known of the node: its id, and a number and eight bits of flags for each port.
`define NODE_BITS (64 + 40 * PORTS)
`define NODE_ID 63:0
`define NODE_NUMBERS 64+:32*PORTS
`define NODE_FLAGS 64+32*PORTS+:8*PORTS
`define PORT_ROLE 1:0
`define PORT_EXISTS 2
`define PORT_UP 3
`define PORT_FLOODS 4

// In the model, one copy of such a task or function serves all instances. Otherwise its code would
// be too large for a processor's cache. Verilator then lets it write at a computed index only to
// variables whose width is a power of 2.
`define SHARED /* verilator no_inline_task */

// As in pipeline/program.h.
`define PARSE_DEPTH 512
`define MAX_GROWTH 256

`endif
