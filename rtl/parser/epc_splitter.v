// Gathers each frame's first HEAD_BYTES into one wide word, which leaves when the frame has ended,
// and passes the other words on as its body. Of a frame above MAX_FRAME bytes it passes no more.
`default_nettype none
`include "epc_formats.vh"

module epc_splitter #(
    parameter DATA_WIDTH = 1024,
    parameter HEAD_BYTES = 256,
    parameter MAX_FRAME  = 10240
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    s_valid,
    input  wire [  DATA_WIDTH-1:0] s_data,
    input  wire [            31:0] s_side,
    output wire                    body_valid,  // s_data belongs to the body.
    output reg                     m_valid,
    output wire [8*HEAD_BYTES-1:0] m_head,      // What follows the frame's end is left over.
    output reg  [            15:0] m_length,
    output reg  [            31:0] m_side,
    output reg                     m_too_long
);
    localparam BYTES = DATA_WIDTH / 8;
    localparam HEAD_WORDS = HEAD_BYTES / BYTES;
    localparam MAX_WORDS = MAX_FRAME / BYTES;

    reg [$clog2(MAX_WORDS+1)-1:0] word_reg;

    wire too_long = word_reg == MAX_WORDS;

    assign body_valid = s_valid && word_reg >= HEAD_WORDS && !too_long;

    genvar i;
    generate
        for (i = 0; i < HEAD_WORDS; i = i + 1) begin : head
            reg [DATA_WIDTH-1:0] data_reg;

            always @(posedge clk) if (s_valid && word_reg == i) data_reg <= s_data;
            assign m_head[DATA_WIDTH*i+:DATA_WIDTH] = data_reg;
        end
    endgenerate

    always @(posedge clk) begin
        m_valid <= s_valid && s_side[`SIDE_LAST] && !rst;
        if (s_valid) begin
            word_reg   <= s_side[`SIDE_LAST] ? 0 : word_reg + !too_long;
            m_length   <= word_reg * BYTES + (too_long ? 0 : s_side[`SIDE_SIZE]);
            m_side     <= s_side;
            m_too_long <= too_long;
        end
        if (rst) word_reg <= 0;
    end
endmodule
