// Pairs of 64-bit counters, frames and bytes, in block RAM. Takes one frame every cycle. They are
// never cleared: the agent remembers where they stood.
`default_nettype none

module epc_counters #(
    parameter BITS = 6
) (
    input  wire            clk,
    input  wire            add,
    input  wire [BITS-1:0] add_index,
    input  wire [    31:0] add_bytes,
    // A read that is meant for other counters gives zero, so that all outputs can be ORed.
    input  wire            read,
    input  wire            read_here,
    input  wire [BITS-1:0] read_index,
    output reg  [   127:0] value
);
    reg [127:0] ram[0:2**BITS-1];
    reg [127:0] fetched_reg, written_reg;
    reg [BITS-1:0] index_reg;
    reg [31:0] bytes_reg;
    reg add_reg, repeats_reg;

    function [127:0] sum(input [127:0] old);
        sum = {old[127:64] + bytes_reg, old[63:0] + 64'd1};
    endfunction

    always @(posedge clk) begin
        add_reg <= add;
        if (add) begin
            fetched_reg <= ram[add_index];
            index_reg   <= add_index;
            bytes_reg   <= add_bytes;
            repeats_reg <= add_reg && index_reg == add_index;  // Then the fetch is stale.
        end
        if (add_reg) begin
            ram[index_reg] <= sum(repeats_reg ? written_reg : fetched_reg);
            written_reg <= sum(repeats_reg ? written_reg : fetched_reg);
        end
        if (read) value <= read_here ? ram[read_index] : 128'd0;
    end
endmodule
