// A row of identical parse stages. It takes a frame's head every cycle, and never stalls.
`default_nettype none
`include "epc_formats.vh"
`include "epc_parse.vh"

module epc_parser #(
    parameter DATA_WIDTH = 1024,
    parameter HEAD_BYTES = 256,
    parameter STAGES     = 12,
    parameter FIELDS     = 4,
    parameter HEADERS    = 3,
    parameter ROWS       = 256,
    parameter TYPES      = 64,
    parameter SLOTS      = 64,
    parameter KEPT       = 16
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    input  wire                    s_valid,
    input  wire [8*HEAD_BYTES-1:0] s_head,
    input  wire [            15:0] s_length,
    input  wire [             5:0] s_in_port,
    input  wire                    s_bank,
    input  wire                    s_too_long,
    output wire                    m_valid,
    output wire [8*HEAD_BYTES-1:0] m_head,
    output wire [ `PARSE_BITS-1:0] m_parse,   // If it still goes on, the stages have run out.
    output wire [        KEPT-1:0] m_present,
    output wire [     20*KEPT-1:0] m_places
);
    wire [9:0] first_end = s_length < `PARSE_DEPTH ? s_length : `PARSE_DEPTH;

    genvar i;
    generate
        for (i = 0; i <= STAGES; i = i + 1) begin : link
            wire valid;
            wire [8*HEAD_BYTES-1:0] head;
            wire [`PARSE_BITS-1:0] parse;
            wire [SLOTS-1:0] filled;
            wire [20*KEPT-1:0] places;
        end

        for (i = 0; i < STAGES; i = i + 1) begin : stages
            localparam [8:0] UNIT = `UNIT_PARSER + i;

            wire stage_clk;

            epc_clock_gate gate (clk, rst, link[i].valid, link[i+1].valid, 1'b0, stage_clk);

            epc_parse_stage #(
                .DATA_WIDTH(DATA_WIDTH), .HEAD_BYTES(HEAD_BYTES), .FIELDS(FIELDS),
                .HEADERS(HEADERS), .ROWS(ROWS), .TYPES(TYPES), .SLOTS(SLOTS), .KEPT(KEPT)
            ) stage (
                .clk(stage_clk), .config_clk(config_clk), .rst(rst), .unit(UNIT),
                .config_address(config_address), .config_data(config_data),
                .s_valid(link[i].valid), .s_head(link[i].head), .s_parse(link[i].parse),
                .s_filled(link[i].filled), .s_places(link[i].places),
                .m_valid(link[i+1].valid), .m_head(link[i+1].head), .m_parse(link[i+1].parse),
                .m_filled(link[i+1].filled), .m_places(link[i+1].places)
            );
        end
    endgenerate

    assign link[0].valid = s_valid;
    assign link[0].head = s_head;
    assign link[0].parse = {12'd0, s_in_port, s_bank, s_too_long, 1'b0, !s_too_long, 6'd0, first_end,
                            10'd0, s_length};
    assign link[0].filled = 0;
    assign link[0].places = 0;

    assign m_valid = link[STAGES].valid;
    assign m_head = link[STAGES].head;
    assign m_parse = link[STAGES].parse;
    assign m_present = link[STAGES].filled[KEPT-1:0];
    assign m_places = link[STAGES].places;
endmodule
