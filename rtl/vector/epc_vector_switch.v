// The vector switch: a switch with no table and no registers. Each frame names its own way, and
// waits in its input's buffer for the crossbar. Ports move a byte in a cycle, as GMII does, and an
// input pauses for up to five cycles in each frame, which Ethernet's gap and preamble make up for.
`default_nettype none

module epc_vector_switch #(
    parameter PORTS        = 4,
    parameter BUFFER_BYTES = 10240  // For each input.
) (
    input  wire               clk,
    input  wire               rst,
    input  wire [8*PORTS-1:0] s_axis_tdata,
    input  wire [  PORTS-1:0] s_axis_tlast,
    input  wire [  PORTS-1:0] s_axis_tvalid,
    output wire [  PORTS-1:0] s_axis_tready,
    output wire [8*PORTS-1:0] m_axis_tdata,
    output wire [  PORTS-1:0] m_axis_tlast,
    output wire [  PORTS-1:0] m_axis_tvalid,
    input  wire [  PORTS-1:0] m_axis_tready,
    output wire [  PORTS-1:0] dropped         // For one cycle, by input.
);
    localparam INDEX_BITS = $clog2(PORTS);

    wire [8*PORTS-1:0] data, dest;
    wire [PORTS-1:0] last, valid, ready;

    genvar i;
    generate
        if (PORTS < 2 || PORTS > 256 || BUFFER_BYTES < 2 || BUFFER_BYTES > 32768) begin : bad
            PORTS_must_be_from_2_to_256_and_BUFFER_BYTES_from_2_to_32768 error ();
        end

        for (i = 0; i < PORTS; i = i + 1) begin : inputs
            wire [7:0] taken_data, taken_dest;
            wire [INDEX_BITS-1:0] index;
            wire taken_last, taken_valid, taken_ready;

            epc_vector_input #(.PORTS(PORTS)) take (
                .clk(clk), .rst(rst),
                .s_axis_tdata(s_axis_tdata[8*i+:8]), .s_axis_tlast(s_axis_tlast[i]),
                .s_axis_tvalid(s_axis_tvalid[i]), .s_axis_tready(s_axis_tready[i]),
                .m_axis_tdata(taken_data), .m_axis_tdest(taken_dest), .m_axis_tlast(taken_last),
                .m_axis_tvalid(taken_valid), .m_axis_tready(taken_ready), .dropped(dropped[i])
            );

            // Two queues in step, because nine bits are what a block RAM holds without waste.
            /* verilator lint_off PINCONNECTEMPTY */
            epc_fifo #(.WIDTH(9), .DEPTH(BUFFER_BYTES)) bytes (
                .clk(clk), .rst(rst), .s_data({taken_last, taken_data}), .s_valid(taken_valid),
                .s_ready(taken_ready), .m_data({last[i], data[8*i+:8]}), .m_valid(valid[i]),
                .m_ready(ready[i]), .room()
            );

            epc_fifo #(.WIDTH(INDEX_BITS), .DEPTH(BUFFER_BYTES)) indexes (
                .clk(clk), .rst(rst), .s_data(taken_dest[INDEX_BITS-1:0]), .s_valid(taken_valid),
                .s_ready(), .m_data(index), .m_valid(), .m_ready(ready[i]), .room()
            );
            /* verilator lint_on PINCONNECTEMPTY */

            assign dest[8*i+:8] = index;
        end
    endgenerate

    epc_crossbar #(.WIDTH(8), .INPUTS(PORTS), .OUTPUTS(PORTS)) crossbar (
        .clk(clk), .rst(rst), .s_data(data), .s_dest(dest), .s_last(last), .s_valid(valid),
        .s_ready(ready), .m_data(m_axis_tdata), .m_last(m_axis_tlast), .m_valid(m_axis_tvalid),
        .m_ready(m_axis_tready)
    );
endmodule
