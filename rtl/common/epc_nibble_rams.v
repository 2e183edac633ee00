// One small RAM for each four bits of a key, in two banks. Takes one cycle.
`default_nettype none
`include "epc_formats.vh"

module epc_nibble_rams #(
    parameter NIBBLES = 4,
    parameter WIDTH   = 32
) (
    input  wire                     clk,
    // The row of a write is 16 times the nibble's number, plus its value.
    input  wire                     write,
    input  wire                     config_clk,
    input  wire [             32:0] config_address,
    input  wire [        WIDTH-1:0] config_data,
    input  wire                     read,
    input  wire                     bank,
    input  wire [    4*NIBBLES-1:0] key,
    output reg  [NIBBLES*WIDTH-1:0] words
);
    wire [12:0] row = config_address[`CONFIG_ROW];

    genvar n;
    generate
        for (n = 0; n < NIBBLES; n = n + 1) begin : nibble
            (* ram_style = "distributed" *) reg [WIDTH-1:0] ram[0:31];

            always @(posedge config_clk)
                if (write)
                    if (row[12:4] == n) ram[{config_address[`CONFIG_BANK], row[3:0]}] <= config_data;

            always @(posedge clk) if (read) words[WIDTH*n+:WIDTH] <= ram[{bank, key[4*n+:4]}];
        end
    endgenerate
endmodule
