// Carries a word for CYCLES cycles. Its registers load only when they have something to carry.
`default_nettype none

module epc_delay #(
    parameter WIDTH  = 8,
    parameter CYCLES = 1
) (
    input  wire              clk,
    input  wire [CYCLES-1:0] valid,  // Bit N: a word has come N cycles so far.
    input  wire [ WIDTH-1:0] s_data,
    output wire [ WIDTH-1:0] m_data
);
    genvar i;
    generate
        for (i = 0; i < CYCLES; i = i + 1) begin : cycle
            reg [WIDTH-1:0] data_reg;

            if (i == 0) begin : first
                always @(posedge clk) if (valid[i]) data_reg <= s_data;
            end else begin : later
                always @(posedge clk) if (valid[i]) data_reg <= cycle[i-1].data_reg;
            end
        end
    endgenerate

    assign m_data = cycle[CYCLES-1].data_reg;
endmodule
