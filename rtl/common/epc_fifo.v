// A queue in block RAM, of any depth. Its first word waits in an output register.
`default_nettype none

module epc_fifo #(
    parameter WIDTH = 8,
    parameter DEPTH = 16
) (
    input  wire             clk,
    input  wire             rst,
    input  wire [WIDTH-1:0] s_data,
    input  wire             s_valid,
    output wire             s_ready,
    output reg  [WIDTH-1:0] m_data,
    output reg              m_valid,
    input  wire             m_ready,
    output wire [     15:0] room
);
    localparam ADDRESS_BITS = $clog2(DEPTH);

    reg [WIDTH-1:0] ram[0:DEPTH-1];
    reg [ADDRESS_BITS-1:0] write_reg, read_reg;
    reg [ADDRESS_BITS:0] room_reg;

    wire writes = s_valid && s_ready;
    wire reads = room_reg != DEPTH && (!m_valid || m_ready);

    assign s_ready = room_reg != 0;
    assign room = room_reg;

    always @(posedge clk) begin
        if (writes) begin
            ram[write_reg] <= s_data;
            write_reg <= write_reg == DEPTH - 1 ? 0 : write_reg + 1;
        end
        if (reads) begin
            m_data   <= ram[read_reg];
            read_reg <= read_reg == DEPTH - 1 ? 0 : read_reg + 1;
        end
        m_valid  <= reads || (m_valid && !m_ready);
        room_reg <= room_reg + reads - writes;
        if (rst) begin
            write_reg <= 0;
            read_reg  <= 0;
            room_reg  <= DEPTH;
            m_valid   <= 0;
        end
    end
endmodule
