// An output queue for each port and the CPU, all in one RAM. Ports that are not paused take turns,
// a frame at a time. The writer must have asked for room.
`default_nettype none
`include "epc_formats.vh"

module epc_queues #(
    parameter DATA_WIDTH = 1024,
    parameter QUEUES     = 33,
    parameter WORDS      = 128    // In each queue.
) (
    input  wire                  clk,
    input  wire                  rst,
    input  wire [    QUEUES-1:0] paused,
    input  wire [           5:0] asked_port,
    output wire [          15:0] asked_room,
    input  wire                  s_valid,
    input  wire [DATA_WIDTH-1:0] s_data,
    input  wire [          31:0] s_side,
    output reg                   m_valid,
    output reg  [DATA_WIDTH-1:0] m_data,
    output reg  [          31:0] m_side,
    input  wire                  m_ready,
    output wire                  busy
);
    localparam BITS = $clog2(WORDS);

    reg [DATA_WIDTH-1:0] data_ram[0:QUEUES*WORDS-1];
    reg [31:0] side_ram[0:QUEUES*WORDS-1];
    reg [16*QUEUES-1:0] ends_reg, starts_reg;  // Each counts words, modulo twice the size.
    reg [QUEUES-1:0] occupied_reg;
    reg [5:0] current_reg;
    reg has_read_reg;

    wire [5:0] in_port = s_side[`SIDE_PORT];
    wire [5:0] choice;
    wire in_frame = has_read_reg && !m_side[`SIDE_LAST];
    wire [5:0] out_port = in_frame ? current_reg : choice;
    wire [QUEUES-1:0] requests = occupied_reg & ~paused;
    wire reads = (!m_valid || m_ready) && (in_frame ? occupied_reg[current_reg] : requests != 0);
    wire [BITS:0] write_at = ends_reg[{in_port, 4'd0}+:BITS+1];
    wire [BITS:0] read_at = starts_reg[{out_port, 4'd0}+:BITS+1];
    wire [BITS:0] after_write = write_at + 1, after_read = read_at + 1;
    wire [BITS:0] asked_words =
        ends_reg[{asked_port, 4'd0}+:BITS+1] - starts_reg[{asked_port, 4'd0}+:BITS+1];

    assign asked_room = WORDS - asked_words;
    assign busy = m_valid || requests != 0;

    epc_arbiter #(.COUNT(QUEUES), .BITS(6)) arbiter (
        .requests(requests), .previous(current_reg), .choice(choice)
    );

    always @(posedge clk) begin
        m_valid <= reads || (m_valid && !m_ready);
        if (reads) begin
            m_data <= data_ram[{out_port, read_at[BITS-1:0]}];
            m_side <= side_ram[{out_port, read_at[BITS-1:0]}];
            starts_reg[{out_port, 4'd0}+:16] <= after_read;
            occupied_reg[out_port] <= after_read != ends_reg[{out_port, 4'd0}+:BITS+1];
            current_reg <= out_port;
            has_read_reg <= 1;
        end
        if (s_valid) begin
            data_ram[{in_port, write_at[BITS-1:0]}] <= s_data;
            side_ram[{in_port, write_at[BITS-1:0]}] <= s_side;
            ends_reg[{in_port, 4'd0}+:16] <= after_write;
            occupied_reg[in_port] <= 1;
        end
        if (rst) begin
            m_valid <= 0;
            ends_reg <= 0;
            starts_reg <= 0;
            occupied_reg <= 0;
            current_reg <= 0;
            has_read_reg <= 0;
        end
    end
endmodule
