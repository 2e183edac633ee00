// Turns the way that the pipeline ended into a mask of ports, of which bit PORTS is the CPU. An
// empty mask is a drop, and `detail` is then its reason. Takes one cycle.
`default_nettype none
`include "epc_formats.vh"

module epc_verdict #(
    parameter PORTS = 32
) (
    input  wire                   clk,
    input  wire [ `NODE_BITS-1:0] node,
    input  wire                   s_valid,
    input  wire [`STATE_BITS-1:0] s_state,
    output reg  [        PORTS:0] mask,
    output reg  [            7:0] detail
);
    localparam MIN_FRAME = 14;

    wire [8*PORTS-1:0] port_flags = node[`NODE_FLAGS];
    wire [32*PORTS-1:0] port_numbers = node[`NODE_NUMBERS];
    wire [15:0] next = s_state[`STATE_NEXT];
    wire [1:0] kind = s_state[`STATE_OUT_KIND];

    always @(posedge clk) begin : decide
        integer p;
        reg [7:0] flags;
        reg [PORTS-1:0] chosen, up;

        if (s_valid) begin
            for (p = 0; p < PORTS; p = p + 1) begin
                flags = port_flags[8*p+:8];
                up[p] = flags[`PORT_UP];
                if (kind == `OUT_FLOOD) chosen[p] = flags[`PORT_FLOODS] && s_state[`STATE_IN_PORT] != p;
                else chosen[p] = flags[`PORT_EXISTS] && !s_state[`STATE_OUT_HUGE] &&
                    s_state[`STATE_OUT_PORT] == (kind == `OUT_INDEX ? p : port_numbers[32*p+:32]);
            end

            mask   <= 0;
            detail <= next[`NEXT_DETAIL];
            if (next[`NEXT_KIND] == `KIND_PUNT) begin
                mask[PORTS] <= 1;
            end else if (next[`NEXT_KIND] != `KIND_DROP) begin
                if (kind == `OUT_NONE) detail <= `NO_OUTPUT;
                else if (s_state[`STATE_LENGTH] < MIN_FRAME) detail <= `BAD_EDIT;
                else if ((chosen & up) != 0) mask <= chosen & up;
                else if (kind == `OUT_FLOOD) detail <= `NOWHERE_TO_FLOOD;
                else detail <= chosen != 0 ? `PORT_DOWN : `NO_SUCH_PORT;
            end
        end
    end
endmodule
