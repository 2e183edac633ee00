// Reads operands, for a module that has the parameters HEAD_BYTES and PORTS.
localparam OPERAND_BITS = 35;

`define OPERAND_KIND 3:0
`define OPERAND_SLOT 7:4
`define OPERAND_INDEXED 8 // A temporary is added to a field's offset, or is the port's index.
`define OPERAND_TEMP 10:9
`define OPERAND_SKIP 13:11 // Bits of the first byte that come before the field.
`define OPERAND_WIDTH 20:14
`define OPERAND_OFFSET 30:21
`define OPERAND_TAIL 34:31 // Bytes after these that belong to the same field.

localparam [3:0] FROM_TEMP = 0, FROM_HEADER = 1, FROM_PACKET = 2, FROM_SCRATCH = 3,
    FROM_PRESENT = 4, FROM_START = 5, FROM_LENGTH = 6, FROM_FRAME_LENGTH = 7, FROM_TRUNCATED = 8,
    FROM_NODE_ID = 9, FROM_IN_INDEX = 10, FROM_HAS_OUTPUT = 11, FROM_PORT_NUMBER = 12,
    FROM_PORT_ROLE = 13, FROM_PORT_FLOODS = 14, FROM_PORT_UP = 15;

`include "epc_state.vh"

// Gives {inside the frame, but outside the window; inside the frame; first byte in the window}.
function [11:0] locate(input [OPERAND_BITS-1:0] operand, input [`STATE_BITS-1:0] state);
    reg [31:0] place;
    reg [63:0] index;
    reg [17:0] first, stop;
    reg is_inside;
    begin
        place = header(state[`STATE_HEADERS], operand[`OPERAND_SLOT]);
        if (operand[`OPERAND_KIND] != FROM_HEADER) place = `HEADER(12'd0, 12'd0);
        index = operand[`OPERAND_INDEXED] ? temp(state[`STATE_TEMPS], operand[`OPERAND_TEMP]) : 0;
        first = place[`HEADER_START] + operand[`OPERAND_OFFSET] + index[15:0];
        stop = first + ((operand[`OPERAND_SKIP] + operand[`OPERAND_WIDTH] + 8'd7) >> 3);
        is_inside = place[`HEADER_PRESENT] && index[63:16] == 0 &&
            stop + operand[`OPERAND_TAIL] <= state[`STATE_LENGTH];
        locate[9:0] = first + `SCRATCH_BYTES;
        locate[11:10] = {is_inside && stop > state[`STATE_HEAD_SIZE], is_inside};
        if (operand[`OPERAND_KIND] == FROM_SCRATCH) locate = {2'b01, operand[`OPERAND_OFFSET]};
    end
endfunction

function [71:0] swap_bytes(input [71:0] bytes);
    swap_bytes = {bytes[7:0], bytes[15:8], bytes[23:16], bytes[31:24], bytes[39:32], bytes[47:40],
                  bytes[55:48], bytes[63:56], bytes[71:64]};
endfunction

// Nine bytes lie in one even and one odd row of eight, which halves the multiplexers.
function [63:0] read_field(input [OPERAND_BITS-1:0] operand, input [9:0] at,
                           input [`WINDOW_BITS-1:0] window);
    reg [6:0] after;
    reg [63:0] even, odd;
    reg [127:0] rows;
    begin
        after = at[9:3] + 1;
        even = window[{after[6:1], 7'd0}+:64];
        odd = window[{at[9:4], 7'd64}+:64];
        rows = (at[3] ? {even, odd} : {odd, even}) >> {at[2:0], 3'd0};
        read_field = swap_bytes(rows[71:0]) >>
            (7'd72 - operand[`OPERAND_SKIP] - operand[`OPERAND_WIDTH]);
    end
endfunction

function [63:0] low_bits(input [6:0] width);
    low_bits = ~({64{1'b1}} << width);
endfunction

// Gives {outside the window, value}.
function [64:0] read_operand(input [OPERAND_BITS-1:0] operand, input [`WINDOW_BITS-1:0] window,
                             input [`STATE_BITS-1:0] state, input [`NODE_BITS-1:0] this_node);
    reg [11:0] where;
    reg [31:0] place;
    reg [63:0] index, value;
    reg [32*PORTS-1:0] numbers;
    reg [8*PORTS-1:0] all_flags;
    reg [7:0] flags;
    reg is_field;
    begin
        where = locate(operand, state);
        place = header(state[`STATE_HEADERS], operand[`OPERAND_SLOT]);
        if (!place[`HEADER_PRESENT]) place = 0;
        value = temp(state[`STATE_TEMPS], operand[`OPERAND_TEMP]);
        index = operand[`OPERAND_INDEXED] ? value : state[`STATE_IN_PORT];
        all_flags = this_node[`NODE_FLAGS];
        numbers = this_node[`NODE_NUMBERS];
        flags = index < PORTS ? all_flags[{index[5:0], 3'd0}+:8] : 0;
        is_field = 0;
        case (operand[`OPERAND_KIND])
            FROM_TEMP: ;
            FROM_PRESENT: value = place[`HEADER_PRESENT];
            FROM_START: value = place[`HEADER_START];
            FROM_LENGTH: value = place[`HEADER_LENGTH];
            FROM_FRAME_LENGTH: value = state[`STATE_LENGTH];
            FROM_TRUNCATED: value = state[`STATE_TRUNCATED];
            FROM_NODE_ID: value = this_node[`NODE_ID];
            FROM_IN_INDEX: value = state[`STATE_IN_PORT];
            FROM_HAS_OUTPUT: value = state[`STATE_OUT_KIND] != `OUT_NONE;
            FROM_PORT_NUMBER: value = flags[`PORT_EXISTS] ? numbers[{index[5:0], 5'd0}+:32] : 0;
            FROM_PORT_ROLE: value = flags[`PORT_ROLE];
            FROM_PORT_FLOODS: value = flags[`PORT_FLOODS];
            FROM_PORT_UP: value = flags[`PORT_UP];
            default: begin
                is_field = 1;
                value = where[10] ? read_field(operand, where[9:0], window) : 0;
            end
        endcase
        read_operand = {is_field && where[11], value & low_bits(operand[`OPERAND_WIDTH])};
    end
endfunction
