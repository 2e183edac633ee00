// The field combiner: reads a table's fields side by side, and shifts and joins them into one key.
// Takes one cycle.
`default_nettype none
`include "epc_formats.vh"

module epc_combiner #(
    parameter HEAD_BYTES = 256,
    parameter PORTS      = 32,
    parameter FIELDS     = 6
) (
    input  wire                    clk,
    input  wire [  `NODE_BITS-1:0] node,
    input  wire                    enable,
    input  wire [   40*FIELDS-1:0] fields,        // Each an operand, then a shift in bytes.
    input  wire [`WINDOW_BITS-1:0] s_window,
    input  wire [ `STATE_BITS-1:0] s_state,
    output reg  [           255:0] key,
    output reg                     too_deep
);
    `include "epc_operand.vh"

    task combine(input [40*FIELDS-1:0] all_fields, input [`WINDOW_BITS-1:0] window,
                 input [`STATE_BITS-1:0] state, input [`NODE_BITS-1:0] this_node,
                 output [255:0] joined, output is_too_deep);
        `SHARED
        integer i;
        reg [39:0] field;
        reg [64:0] value;
        begin
            {joined, is_too_deep} = 0;
            for (i = 0; i < FIELDS; i = i + 1) begin
                field = all_fields[40*i+:40];
                value = 0;
                if (field[`OPERAND_WIDTH] != 0)
                    value = read_operand(field[OPERAND_BITS-1:0], window, state, this_node);
                joined = joined | {192'd0, value[63:0]} << {field[39:35], 3'd0};
                is_too_deep = is_too_deep | value[64];
            end
        end
    endtask

    always @(posedge clk) begin : run
        reg [255:0] joined;
        reg is_too_deep;

        if (enable) begin
            combine(fields, s_window, s_state, node, joined, is_too_deep);
            key <= joined;
            too_deep <= is_too_deep;
        end
    end
endmodule
