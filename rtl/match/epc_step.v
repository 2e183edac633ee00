// Runs one instruction on each frame whose turn is at this position, in one cycle: it reads an
// operand, combines it with a constant or a temporary, stores the result and branches on it.
// Storing to a field is the editor's "replace" and "modify". A guard may first test where headers
// lie, and send the frame elsewhere instead.
`default_nettype none
`include "epc_formats.vh"

module epc_step #(
    parameter HEAD_BYTES = 256,
    parameter PORTS      = 32
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire [             8:0] unit,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    input  wire [  `NODE_BITS-1:0] node,
    input  wire                    s_valid,
    input  wire [`WINDOW_BITS-1:0] s_window,
    input  wire [ `STATE_BITS-1:0] s_state,
    output reg                     m_valid,
    output reg  [`WINDOW_BITS-1:0] m_window,
    output reg  [ `STATE_BITS-1:0] m_state
);
    `include "epc_operand.vh"

    localparam INSTRUCTION_BITS = 2 * OPERAND_BITS + 134;
    localparam [3:0] OP_LEFT = 0, OP_ADD = 1, OP_SUBTRACT = 2, OP_AND = 3, OP_OR = 4, OP_XOR = 5,
        OP_SHIFT_LEFT = 6, OP_SHIFT_RIGHT = 7, OP_EQUAL = 8, OP_NOT_EQUAL = 9, OP_LESS = 10,
        OP_LESS_EQUAL = 11, OP_CHANGE = 12, OP_MEND = 13, OP_MEND_UDP = 14;
    // The values below TO_TEMP are those of STATE_OUT_KIND; the first stores nothing.
    localparam [2:0] TO_TEMP = 4, TO_FIELD = 5;

    reg [INSTRUCTION_BITS-1:0] instructions[0:31];

    // The ones' complement sum of its 16-bit words.
    function [15:0] fold(input [63:0] words);
        reg [17:0] sum;
        begin
            sum  = words[63:48] + words[47:32] + words[31:16] + words[15:0];
            sum  = sum[17:16] + sum[15:0];
            fold = sum[17:16] + sum[15:0];
        end
    endfunction

    // An Internet checksum after a change that OP_CHANGE has computed. In UDP, zero means none.
    function [15:0] mend(input [15:0] checksum, input [17:0] change, input is_udp);
        begin
            mend = ~fold({~checksum, 14'd0, change});
            if (is_udp) mend = checksum == 0 ? 16'd0 : mend == 0 ? 16'hffff : mend;
        end
    endfunction

    function [63:0] compute(input [3:0] op, input [63:0] left, input [63:0] right);
        case (op)
            OP_ADD: compute = left + right;
            OP_SUBTRACT: compute = left - right;
            OP_AND: compute = left & right;
            OP_OR: compute = left | right;
            OP_XOR: compute = left ^ right;
            OP_SHIFT_LEFT: compute = left << right[5:0];
            OP_SHIFT_RIGHT: compute = left >> right[5:0];
            OP_EQUAL: compute = left == right;
            OP_NOT_EQUAL: compute = left != right;
            OP_LESS: compute = left < right;
            OP_LESS_EQUAL: compute = left <= right;
            OP_CHANGE: compute = 18'h1fffe + fold(left) - fold(right);
            OP_MEND, OP_MEND_UDP: compute = mend(left, right, op == OP_MEND_UDP);
            default: compute = left;
        endcase
    endfunction

    // Where a field's bits lie in an odd and an even row of the window.
    function [127:0] spread(input [OPERAND_BITS-1:0] field, input [3:0] at, input [63:0] bits);
        reg [71:0] bytes;
        reg [127:0] rows;
        begin
            bytes = {8'd0, bits} << (7'd72 - field[`OPERAND_SKIP] - field[`OPERAND_WIDTH]);
            rows = {56'd0, swap_bytes(bytes)} << {at[2:0], 3'd0};
            spread = at[3] ? {rows[63:0], rows[127:64]} : rows;
        end
    endfunction

    // Whether a header is present, or else whether one ends where another starts.
    function passes(input [10:0] guard, input [511:0] headers);
        reg [31:0] first, second;
        reg [3:0] first_slot, second_slot;
        reg inverts, asks_adjacent, asks_present;
        begin
            {second_slot, first_slot, inverts, asks_adjacent, asks_present} = guard;
            first = header(headers, first_slot);
            second = header(headers, second_slot);
            if (!first[`HEADER_PRESENT]) first = 0;
            if (!second[`HEADER_PRESENT]) second = 0;
            passes = inverts ^ ((!asks_present || first[`HEADER_PRESENT]) && (!asks_adjacent ||
                {1'b0, first[`HEADER_START]} + first[`HEADER_LENGTH] == second[`HEADER_START]));
        end
    endfunction

    task execute(input [INSTRUCTION_BITS-1:0] instruction, input [`NODE_BITS-1:0] this_node,
                 input [`WINDOW_BITS-1:0] old_window, input [`STATE_BITS-1:0] old_state,
                 output [`WINDOW_BITS-1:0] window, output [`STATE_BITS-1:0] state);
        `SHARED
        integer i;
        reg [OPERAND_BITS-1:0] source, target;
        reg [4095:0] rows;
        reg [255:0] temps;
        reg [127:0] mask, bits;
        reg [64:0] left;
        reg [63:0] constant, right, result;
        reg [15:0] if_true, if_false, otherwise;
        reg [11:0] where;
        reg [10:0] guard;
        reg [6:0] after;
        reg [3:0] op;
        reg [2:0] store;
        reg [1:0] right_temp;
        reg right_is_temp, swaps, runs;
        begin
            {otherwise, guard, target, source, store, swaps, right_is_temp, right_temp, op, if_false,
             if_true, constant} = instruction;
            state = old_state;
            runs = passes(guard, state[`STATE_HEADERS]);
            if (!runs) store = `OUT_NONE;
            left = read_operand(source, old_window, state, this_node);
            temps = state[`STATE_TEMPS];
            right = right_is_temp ? temp(temps, right_temp) : constant;
            result = compute(op, swaps ? right : left[63:0], swaps ? left[63:0] : right);

            where = store == TO_FIELD ? locate(target, state) : 0;
            after = where[9:3] + 1;
            mask = spread(target, where[3:0], low_bits(target[`OPERAND_WIDTH]));
            bits = spread(target, where[3:0], result) & mask;
            rows = old_window;
            for (i = 0; i < `WINDOW_BITS / 128; i = i + 1) begin
                if (where[10] && after[6:1] == i)
                    rows[128*i+:64] = rows[128*i+:64] & ~mask[63:0] | bits[63:0];
                if (where[10] && where[9:4] == i)
                    rows[128*i+64+:64] = rows[128*i+64+:64] & ~mask[127:64] | bits[127:64];
            end
            window = rows;

            for (i = 0; i < 4; i = i + 1)
                if (store == TO_TEMP && target[`OPERAND_TEMP] == i) temps[64*i+:64] = result;
            state[`STATE_TEMPS] = temps;
            if (store != `OUT_NONE && store < TO_TEMP) begin
                state[`STATE_OUT_KIND] = store[1:0];
                state[`STATE_OUT_HUGE] = result[63:32] != 0;
                state[`STATE_OUT_PORT] = result[31:0];
            end
            state[`STATE_NEXT] = !runs ? otherwise
                               : left[64] || where[11] ? `DROP(`TOO_LONG)
                               : result != 0 ? if_true : if_false;
        end
    endtask

    `include "epc_position.vh"
endmodule
