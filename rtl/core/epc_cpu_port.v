// The queues between the registers and the data path. The agent is slow, so only whole frames
// enter the data path, and one leaves it only if there is room for the longest.
`default_nettype none
`include "epc_formats.vh"

module epc_cpu_port #(
    parameter DATA_WIDTH  = 1024,
    parameter FRAME_WORDS = 81,
    parameter LANES       = 1
) (
    input  wire                   clk,
    input  wire                   rst,
    input  wire                   send_valid,
    input  wire [DATA_WIDTH+31:0] send_word,      // {side, data}
    output wire                   send_has_room,
    output wire                   m_valid,
    output wire [DATA_WIDTH+31:0] m_word,
    input  wire                   m_ready,
    input  wire                   s_valid,
    input  wire [DATA_WIDTH+31:0] s_word,
    output wire                   s_ready,
    output wire                   paused,
    output wire                   receive_valid,
    output wire [DATA_WIDTH+31:0] receive_word,
    input  wire                   receive_ready,
    output wire                   busy
);
    localparam LAST = DATA_WIDTH + `SIDE_LAST;
    // Each lane may have begun one frame and be about to begin another.
    localparam RESERVE = 2 * LANES * FRAME_WORDS;

    reg [15:0] whole_frames_reg;
    wire [15:0] send_room, receive_room;
    wire waiting, accepts;

    epc_fifo #(.WIDTH(DATA_WIDTH + 32), .DEPTH(2 ** $clog2(2 * FRAME_WORDS))) from_cpu (
        .clk(clk), .rst(rst), .s_data(send_word), .s_valid(send_valid), .s_ready(accepts),
        .m_data(m_word), .m_valid(waiting), .m_ready(m_ready && busy), .room(send_room)
    );

    epc_fifo #(.WIDTH(DATA_WIDTH + 32), .DEPTH(2 ** $clog2(RESERVE + 4 * FRAME_WORDS))) to_cpu (
        .clk(clk), .rst(rst), .s_data(s_word), .s_valid(s_valid), .s_ready(s_ready),
        .m_data(receive_word), .m_valid(receive_valid), .m_ready(receive_ready), .room(receive_room)
    );

    assign busy = whole_frames_reg != 0;
    assign m_valid = waiting && busy;
    assign send_has_room = send_room >= FRAME_WORDS;
    assign paused = receive_room < RESERVE;

    always @(posedge clk)
        whole_frames_reg <= rst ? 0 : whole_frames_reg + (send_valid && accepts && send_word[LAST]) -
            (m_valid && m_ready && m_word[LAST]);
endmodule
