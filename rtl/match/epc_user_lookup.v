// The place for a lookup of your own: put another module of this name here. It holds one value of
// the frame against one operand in each row, and must answer two cycles after `search`.
//
// `operation` tells the agent which tables it can serve: the table's `operation` in postfix order,
// a byte for each term, from the lowest. Operators have their numbers in proto/pipeline.proto;
// 0xfe is the frame's value and 0xff the entry's operand.
//
// This example matches where the two have a bit in common: `value & operand`.
`default_nettype none

module epc_user_lookup #(
    parameter ROWS = 64
) (
    input  wire                    clk,
    output wire [            63:0] operation,
    input  wire                    write,
    input  wire                    write_bank,
    input  wire [$clog2(ROWS)-1:0] write_row,
    input  wire [            31:0] write_operand,
    input  wire                    search,
    input  wire                    bank,
    input  wire [            31:0] value,
    output reg  [        ROWS-1:0] matched
);
    localparam [7:0] VALUE = 8'hfe, OPERAND = 8'hff, AND = 8'd43;

    assign operation = {40'd0, AND, OPERAND, VALUE};

    reg [32*ROWS-1:0] operands_reg, other_operands_reg;
    reg [31:0] value_reg;
    reg search_reg, bank_reg;

    function [ROWS-1:0] overlapping(input [31:0] bits, input [32*ROWS-1:0] operands);
        integer row;
        for (row = 0; row < ROWS; row = row + 1) overlapping[row] = (bits & operands[32*row+:32]) != 0;
    endfunction

    always @(posedge clk) begin
        search_reg <= search;
        if (search) {bank_reg, value_reg} <= {bank, value};
        if (search_reg) matched <= overlapping(value_reg, bank_reg ? other_operands_reg : operands_reg);
    end

    always @(posedge clk) begin : store
        integer row;

        if (write)
            for (row = 0; row < ROWS; row = row + 1) begin
                if (write_row == row && !write_bank) operands_reg[32*row+:32] <= write_operand;
                if (write_row == row && write_bank) other_operands_reg[32*row+:32] <= write_operand;
            end
    end
endmodule
