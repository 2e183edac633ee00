// Takes the next port index off the vector address at the front of each frame.
//
// A frame starts with a Head of two bytes: the flag 0xa, and 12 bits that count the address's bits.
// The address follows, with zeros in front to fill whole bytes. Taking an index turns it into such
// zeros, and the frame loses a byte whenever one is used up. Frames with no flag, no index left,
// no such port or nothing after their first four bytes are dropped.
`default_nettype none

module epc_vector_input #(
    parameter PORTS = 4
) (
    input  wire       clk,
    input  wire       rst,
    input  wire [7:0] s_axis_tdata,
    input  wire       s_axis_tlast,
    input  wire       s_axis_tvalid,
    output wire       s_axis_tready,
    output wire [7:0] m_axis_tdata,
    output reg  [7:0] m_axis_tdest,
    output wire       m_axis_tlast,
    output wire       m_axis_tvalid,
    input  wire       m_axis_tready,
    output reg        dropped
);
    localparam INDEX_BITS = $clog2(PORTS);
    localparam [3:0] FLAG = 4'ha;
    localparam [2:0] GATHER = 0, DECIDE = 1, REWRITE = 2, PASS = 3, DISCARD = 4;

    reg [2:0] state_reg;
    reg [1:0] count_reg;
    reg [31:0] front_reg;

    wire [11:0] bits = front_reg[27:16];
    wire [11:0] bits_left = bits - INDEX_BITS;
    wire [2:0] zeros = -bits[2:0];
    wire [3:0] used = zeros + INDEX_BITS;
    wire [15:0] from_index = front_reg[15:0] << zeros;
    wire [INDEX_BITS-1:0] index = from_index[15-:INDEX_BITS];
    wire [15:0] rest = front_reg[15:0] & (16'hffff >> used);
    wire is_good = front_reg[31:28] == FLAG && bits >= INDEX_BITS && index < PORTS;
    wire takes = s_axis_tvalid && s_axis_tready;

    assign s_axis_tready = state_reg == PASS ? m_axis_tready : state_reg == GATHER || state_reg == DISCARD;
    assign m_axis_tvalid = state_reg == PASS ? s_axis_tvalid : state_reg == REWRITE;
    assign m_axis_tdata = state_reg == PASS ? s_axis_tdata : front_reg[31:24];
    assign m_axis_tlast = state_reg == PASS && s_axis_tlast;

    always @(posedge clk) begin
        dropped <= takes && s_axis_tlast && state_reg != PASS;
        case (state_reg)
            GATHER:
            if (takes) begin
                front_reg <= {front_reg[23:0], s_axis_tdata};
                count_reg <= s_axis_tlast ? 0 : count_reg + 1;
                if (count_reg == 3 && !s_axis_tlast) state_reg <= DECIDE;
            end
            DECIDE: begin
                front_reg <= {FLAG, bits_left, used[3] ? {rest[7:0], 8'd0} : rest};
                count_reg <= is_good && used[3];
                m_axis_tdest <= index;
                state_reg <= is_good ? REWRITE : DISCARD;
            end
            REWRITE:
            if (m_axis_tready) begin
                front_reg <= {front_reg[23:0], s_axis_tdata};
                count_reg <= count_reg + 1;
                if (count_reg == 3) state_reg <= PASS;
            end
            default: if (takes && s_axis_tlast) state_reg <= GATHER;
        endcase
        if (rst) begin
            state_reg <= GATHER;
            count_reg <= 0;
            dropped   <= 0;
        end
    end
endmodule
