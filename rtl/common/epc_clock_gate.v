// The clock of a part of the pipeline, which has nothing to do while no frame is in it. The model
// then stops that clock, which makes it several times faster. In a device, this is a wire.
`default_nettype none

module epc_clock_gate (
    input  wire clk,
    input  wire rst,
    input  wire enters,
    input  wire leaves,
    input  wire is_asked,  // Something other than a frame needs the next edge.
    output wire part_clk
);
`ifdef VERILATOR
    reg [8:0] frames_reg;
    reg runs_reg;

    always @(posedge part_clk) frames_reg <= rst ? 0 : frames_reg + enters - leaves;
    always @(negedge clk) runs_reg <= rst || enters || is_asked || frames_reg != 0;

    assign part_clk = clk && runs_reg;
`else
    assign part_clk = clk;
`endif
endmodule
