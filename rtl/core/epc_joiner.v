// Keeps each frame's body while its head is in the pipeline, and then sends the edited head and the
// body as one stream, once for each port in the mask. A copy starts only when its queue has room
// for all of it, so nothing stalls it. If the queue is full and its port paused, it is dropped.
`default_nettype none
`include "epc_formats.vh"

module epc_joiner #(
    parameter DATA_WIDTH = 1024,
    parameter HEAD_BYTES = 256,
    parameter PORTS      = 32,
    parameter BODY_WORDS = 512
) (
    input  wire                                    clk,
    input  wire                                    rst,
    input  wire                                    body_valid,
    input  wire [                  DATA_WIDTH-1:0] body_data,
    output wire                                    body_ready,
    input  wire                                    s_valid,
    input  wire [8*(HEAD_BYTES+`GROWTH_BYTES)-1:0] s_head,
    input  wire [                            15:0] s_head_size,
    input  wire [                            15:0] s_length,
    input  wire [                             5:0] s_in_port,
    input  wire                                    s_bank,
    input  wire [                         PORTS:0] s_mask,
    input  wire [                             7:0] s_detail,
    output wire                                    s_ready,
    output reg  [                             5:0] port,         // Whose queue is in question.
    input  wire [                            15:0] port_room,    // In words.
    input  wire                                    port_paused,
    output wire                                    drops,
    output wire [                             7:0] drop_reason,
    output wire                                    copies,       // One more is made of a frame.
    output reg                                     m_valid,
    output reg  [                  DATA_WIDTH-1:0] m_data,
    output reg  [                            31:0] m_side
);
    localparam BYTES = DATA_WIDTH / 8;
    localparam BYTE_BITS = $clog2(BYTES);
    localparam BODY_BITS = $clog2(BODY_WORDS);
    localparam HEAD_WORDS = (HEAD_BYTES + `GROWTH_BYTES) / BYTES + 1;
    localparam ON_THEIR_WAY = 2;  // Words that the queue may not have counted yet.

    `include "epc_first_set.vh"

    reg [DATA_WIDTH-1:0] body[0:BODY_WORDS-1];
    reg [BODY_BITS:0] body_end_reg, body_start_reg;
    reg [PORTS:0] done_reg;
    reg [15:0] word_reg;

    wire [PORTS:0] left = s_mask & ~done_reg;
    wire [15:0] words = s_length == 0 ? 1 : (s_length + BYTES - 1) >> BYTE_BITS;
    wire [15:0] whole_head_words = s_head_size >> BYTE_BITS;
    wire [15:0] body_words = (s_length - s_head_size + BYTES - 1) >> BYTE_BITS;
    wire [BODY_BITS-1:0] body_word = body_start_reg + word_reg - whole_head_words;
    wire has_room = word_reg != 0 || port_room >= words + ON_THEIR_WAY;
    wire sends = s_valid && left != 0 && has_room;
    wire is_last = word_reg == words - 1;
    wire ends_copy = drops || (sends && is_last);

    always @* port = first_set(left);

    assign body_ready = (body_end_reg ^ body_start_reg) != BODY_WORDS;
    assign drops = s_valid && (left == 0 || (!has_room && port_paused));
    assign drop_reason = left == 0 ? s_detail : `SEND_FAILED;
    assign s_ready = ends_copy && (left & (left - 1)) == 0;
    assign copies = ends_copy && !s_ready;

    always @(posedge clk) begin
        if (body_valid) begin
            body[body_end_reg[BODY_BITS-1:0]] <= body_data;
            body_end_reg <= body_end_reg + 1;
        end
        if (sends) word_reg <= is_last ? 0 : word_reg + 1;
        if (ends_copy) done_reg <= s_ready ? 0 : done_reg | (left & -left);
        if (s_ready) body_start_reg <= body_start_reg + body_words;
        if (rst) begin
            body_end_reg <= 0;
            body_start_reg <= 0;
            done_reg <= 0;
            word_reg <= 0;
        end
    end

    // A word is `lead` bytes from the head or the previous body word, and then body bytes.
    reg [DATA_WIDTH-1:0] head_reg, body_reg, carry_reg;
    reg [BYTE_BITS-1:0] lead_reg;
    reg [31:0] side_reg;
    reg sends_reg, is_head_reg, leads_with_head_reg;

    always @(posedge clk) begin : fetch
        reg [HEAD_WORDS*DATA_WIDTH-1:0] head;

        sends_reg <= sends && !rst;
        if (sends) begin
            head = s_head;
            head_reg <= head[{word_reg[$clog2(HEAD_WORDS)-1:0], {BYTE_BITS + 3{1'b0}}}+:DATA_WIDTH];
            body_reg <= body[body_word];
            lead_reg <= s_head_size[BYTE_BITS-1:0];
            is_head_reg <= word_reg < whole_head_words;
            leads_with_head_reg <= word_reg == whole_head_words;
            side_reg <= 0;
            side_reg[`SIDE_SIZE] <= is_last ? s_length - (word_reg << BYTE_BITS) : BYTES;
            side_reg[`SIDE_LAST] <= is_last;
            side_reg[`SIDE_PORT] <= port;
            side_reg[`SIDE_IN_PORT] <= s_in_port;
            side_reg[`SIDE_BANK] <= s_bank;
            side_reg[`SIDE_PUNT] <= s_detail;
        end
    end

    always @(posedge clk) begin : merge
        reg [2*DATA_WIDTH-1:0] moved;
        reg [DATA_WIDTH-1:0] from_body;

        m_valid <= sends_reg && !rst;
        if (sends_reg) begin
            moved = {{DATA_WIDTH{1'b0}}, body_reg} << {lead_reg, 3'd0};
            from_body = {DATA_WIDTH{1'b1}} << {lead_reg, 3'd0};
            carry_reg <= moved[DATA_WIDTH+:DATA_WIDTH];
            m_side <= side_reg;
            if (is_head_reg) m_data <= head_reg;
            else m_data <= moved[0+:DATA_WIDTH] | (leads_with_head_reg ? head_reg : carry_reg) & ~from_body;
        end
    end
endmodule
