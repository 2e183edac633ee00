// Holds a 32-bit value against a range in every row at once. For each nibble, a RAM says how that
// value compares with each row's bounds, and the answers ripple from the lowest nibble up.
// Takes two cycles.
`default_nettype none

module epc_compare #(
    parameter ROWS = 64
) (
    input  wire              clk,
    input  wire              write,
    input  wire              config_clk,
    input  wire [      32:0] config_address,
    input  wire [4*ROWS-1:0] config_data,     // {below high, at most high, above low, at least low}
    input  wire              search,
    input  wire              bank,
    input  wire [      31:0] value,
    output reg  [  ROWS-1:0] matched
);
    // A ninth RAM, always read at zero, says which rows' ranges wrap around.
    wire [9*4*ROWS-1:0] words;
    reg search_reg;

    epc_nibble_rams #(.NIBBLES(9), .WIDTH(4 * ROWS)) rams (
        .clk(clk), .config_clk(config_clk), .write(write), .config_address(config_address), .config_data(config_data),
        .read(search), .bank(bank), .key({4'd0, value}), .words(words)
    );

    always @(posedge clk) begin : ripple
        integer n;
        reg [ROWS-1:0] from_low, to_high;

        search_reg <= search;
        if (search_reg) begin
            from_low = {ROWS{1'b1}};
            to_high  = {ROWS{1'b1}};
            for (n = 0; n < 8; n = n + 1) begin
                from_low = words[ROWS*(4*n+1)+:ROWS] | words[ROWS*4*n+:ROWS] & from_low;
                to_high  = words[ROWS*(4*n+3)+:ROWS] | words[ROWS*(4*n+2)+:ROWS] & to_high;
            end
            matched <= from_low & to_high | words[ROWS*32+:ROWS] & (from_low | to_high);
        end
    end
endmodule
