// Inserts, deletes or places one header, in one cycle. Only the window moves: the body follows
// whatever is left of it when the frame is joined again.
`default_nettype none
`include "epc_formats.vh"

module epc_editor #(
    parameter HEAD_BYTES = 256
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire [             8:0] unit,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    input  wire                    s_valid,
    input  wire [`WINDOW_BITS-1:0] s_window,
    input  wire [ `STATE_BITS-1:0] s_state,
    output reg                     m_valid,
    output reg  [`WINDOW_BITS-1:0] m_window,
    output reg  [ `STATE_BITS-1:0] m_state
);
    `include "epc_state.vh"

    localparam FRAME_BYTES = HEAD_BYTES + `GROWTH_BYTES;
    localparam FRAME_BITS = 8 * FRAME_BYTES;
    localparam MAX_EDIT = 127;
    localparam [1:0] INSERT = 0, REMOVE = 1, PLACE = 2;

    reg [75:0] instructions[0:31];

    wire node = 0;  // An edit needs to know nothing of it.

    // A constant or a temporary. All that is too large for any edit becomes 0xffff.
    function [15:0] amount(input [18:0] operand, input [255:0] temps);
        reg [63:0] value;
        begin
            value  = operand[18] ? temp(temps, operand[17:16]) : operand[15:0];
            amount = value[63:16] != 0 ? 16'hffff : value[15:0];
        end
    endfunction

    function [FRAME_BITS-1:0] edited(input [FRAME_BITS-1:0] frame, input inserts, input [8:0] at,
                                     input [6:0] length);
        integer i;
        reg [FRAME_BITS+1023:0] moved;
        reg [FRAME_BYTES-1:0] from_edit, after_gap;
        reg [4095:0] bytes;
        reg [7:0] distance;
        begin
            distance = inserts ? 128 - length : 128 + length;
            moved = {frame, 1024'd0} >> {distance, 3'd0};
            from_edit = {FRAME_BYTES{1'b1}} << at;
            after_gap = {FRAME_BYTES{1'b1}} << ({1'b0, at} + (inserts ? length : 7'd0));
            bytes = frame;
            for (i = 0; i < FRAME_BYTES; i = i + 1)
                if (from_edit[i]) bytes[8*i+:8] = after_gap[i] ? moved[8*i+:8] : 8'd0;
            edited = bytes;
        end
    endfunction

    task execute(input [75:0] instruction, input unused,
                 input [`WINDOW_BITS-1:0] old_window, input [`STATE_BITS-1:0] old_state,
                 output [`WINDOW_BITS-1:0] window, output [`STATE_BITS-1:0] state);
        `SHARED
        integer i;
        reg [18:0] at_operand, length_operand;
        reg [15:0] afterwards, max_length, at, length, change, frame_length, head_size;
        reg [16:0] stop, moves_from;
        reg [511:0] headers;
        reg [31:0] old, other;
        reg [3:0] slot;
        reg [1:0] op;
        reg is_bad, is_too_deep, resizes;
        begin
            {length_operand, at_operand, slot, op, max_length, afterwards} = instruction;
            window = old_window;
            state = old_state;
            frame_length = state[`STATE_LENGTH];
            head_size = state[`STATE_HEAD_SIZE];
            headers = state[`STATE_HEADERS];
            old = header(headers, slot);
            at = op == REMOVE ? old[`HEADER_START] : amount(at_operand, state[`STATE_TEMPS]);
            length = op == REMOVE ? old[`HEADER_LENGTH] : amount(length_operand, state[`STATE_TEMPS]);
            stop = at + length;
            if (op == INSERT) begin
                is_bad = at > frame_length || at > `PARSE_DEPTH || length > max_length ||
                    frame_length + length > state[`STATE_ARRIVED] + `MAX_GROWTH;
                is_too_deep = at > head_size || head_size + length > FRAME_BYTES;
            end else begin
                is_bad = stop > frame_length || stop > `PARSE_DEPTH + `MAX_GROWTH ||
                    (op == PLACE && length > max_length);
                is_too_deep = stop > head_size;
            end
            resizes = op == INSERT || (op == REMOVE && old[`HEADER_PRESENT]);
            change = op == INSERT ? length : -length;
            moves_from = op == INSERT ? at : stop;

            state[`STATE_NEXT] = afterwards;
            if (resizes && is_bad) begin
                state[`STATE_NEXT] = `DROP(`BAD_EDIT);
            end else if (resizes && (is_too_deep || length > MAX_EDIT)) begin
                state[`STATE_NEXT] = `DROP(`TOO_LONG);
            end else if (resizes) begin
                window[8*`SCRATCH_BYTES+:FRAME_BITS] =
                    edited(window[8*`SCRATCH_BYTES+:FRAME_BITS], op == INSERT, at, length);
                state[`STATE_LENGTH] = frame_length + change;
                state[`STATE_HEAD_SIZE] = head_size + change;
            end
            for (i = 0; i < 16; i = i + 1) begin
                other = headers[32*i+:32];
                if (resizes && other[`HEADER_START] >= moves_from)
                    other[`HEADER_START] = other[`HEADER_START] + change;
                if (slot == i) other = op == REMOVE || is_bad ? 0 : `HEADER(at[11:0], length[11:0]);
                headers[32*i+:32] = other;
            end
            state[`STATE_HEADERS] = headers;
        end
    endtask

    `include "epc_position.vh"
endmodule
