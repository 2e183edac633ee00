// The parsers of several lanes, as epc_core has them, with nothing else: `epc-lab experiment parser`
// sizes this.
`default_nettype none
`include "epc_formats.vh"
`include "epc_parse.vh"

module epc_parser_lanes #(
    parameter LANES      = 1,
    parameter DATA_WIDTH = 1024,
    parameter HEAD_BYTES = 128,
    parameter STAGES     = 3,
    parameter FIELDS     = 4,
    parameter HEADERS    = 3,
    parameter ROWS       = 32,
    parameter TYPES      = 8,
    parameter SLOTS      = 16,
    parameter KEPT       = 8
) (
    input  wire                          clk,
    input  wire                          rst,
    input  wire                          config_clk,
    input  wire [                  32:0] config_address,
    input  wire [      `CONFIG_BITS-1:0] config_data,
    input  wire [             LANES-1:0] s_valid,
    input  wire [LANES*8*HEAD_BYTES-1:0] s_head,
    input  wire [          LANES*16-1:0] s_length,
    input  wire [           LANES*6-1:0] s_in_port,
    input  wire [             LANES-1:0] s_bank,
    input  wire [             LANES-1:0] s_too_long,
    output wire [             LANES-1:0] m_valid,
    output wire [LANES*8*HEAD_BYTES-1:0] m_head,
    output wire [ LANES*`PARSE_BITS-1:0] m_parse,
    output wire [        LANES*KEPT-1:0] m_present,
    output wire [     LANES*20*KEPT-1:0] m_places
);
    localparam HEAD = 8 * HEAD_BYTES;

    genvar i;
    generate
        for (i = 0; i < LANES; i = i + 1) begin : lanes
            epc_parser #(
                .DATA_WIDTH(DATA_WIDTH), .HEAD_BYTES(HEAD_BYTES), .STAGES(STAGES), .FIELDS(FIELDS),
                .HEADERS(HEADERS), .ROWS(ROWS), .TYPES(TYPES), .SLOTS(SLOTS), .KEPT(KEPT)
            ) parser (
                .clk(clk), .rst(rst), .config_clk(config_clk), .config_address(config_address),
                .config_data(config_data), .s_valid(s_valid[i]), .s_head(s_head[i*HEAD+:HEAD]),
                .s_length(s_length[i*16+:16]), .s_in_port(s_in_port[i*6+:6]), .s_bank(s_bank[i]),
                .s_too_long(s_too_long[i]), .m_valid(m_valid[i]), .m_head(m_head[i*HEAD+:HEAD]),
                .m_parse(m_parse[i*`PARSE_BITS+:`PARSE_BITS]), .m_present(m_present[i*KEPT+:KEPT]),
                .m_places(m_places[i*20*KEPT+:20*KEPT])
            );
        end
    endgenerate
endmodule
