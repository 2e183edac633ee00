// A TCAM made of RAM. For each nibble of the key, a RAM says which rows accept that value, and a
// row matches if it accepts all. So a row may ask for any set of values in each nibble, which
// covers every value and mask. Takes two cycles.
`default_nettype none

module epc_tcam #(
    parameter NIBBLES = 4,
    parameter ROWS    = 32
) (
    input  wire                 clk,
    input  wire                 write,
    input  wire                 config_clk,
    input  wire [         32:0] config_address,
    input  wire [     ROWS-1:0] config_data,
    input  wire                 search,
    input  wire                 bank,
    input  wire [4*NIBBLES-1:0] key,
    output reg  [     ROWS-1:0] matched
);
    wire [NIBBLES*ROWS-1:0] accepted;
    reg search_reg;

    epc_nibble_rams #(.NIBBLES(NIBBLES), .WIDTH(ROWS)) rams (
        .clk(clk), .config_clk(config_clk), .write(write), .config_address(config_address), .config_data(config_data),
        .read(search), .bank(bank), .key(key), .words(accepted)
    );

    function [ROWS-1:0] accepted_by_all(input [NIBBLES*ROWS-1:0] words);
        integer n;
        begin
            accepted_by_all = {ROWS{1'b1}};
            for (n = 0; n < NIBBLES; n = n + 1)
                accepted_by_all = accepted_by_all & words[ROWS*n+:ROWS];
        end
    endfunction

    always @(posedge clk) begin
        search_reg <= search;
        if (search_reg) matched <= accepted_by_all(accepted);
    end
endmodule
