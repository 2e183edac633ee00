// The match-action stages, as one row of positions. Each stage is STEPS steps, a lookup, STEPS more
// steps and an editor. A frame passes every position, and is worked on where its STATE_NEXT says.
// It takes a frame every cycle, and never stalls.
`default_nettype none
`include "epc_formats.vh"

module epc_stages #(
    parameter HEAD_BYTES = 256,
    parameter PORTS      = 32,
    parameter STAGES     = 10,
    parameter STEPS      = 5,
    parameter FIELDS     = 6,
    parameter TCAM_ROWS  = 64,
    parameter EXACT_ROWS = 512,
    parameter RECORDS    = 1024
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    output wire [           127:0] counter,
    output wire [            63:0] user_operation,
    input  wire [  `NODE_BITS-1:0] node,
    input  wire                    s_valid,
    input  wire [`WINDOW_BITS-1:0] s_window,
    input  wire [ `STATE_BITS-1:0] s_state,
    output wire                    m_valid,
    output wire [`WINDOW_BITS-1:0] m_window,
    output wire [ `STATE_BITS-1:0] m_state
);
    localparam PER_STAGE = 2 * STEPS + 2;
    localparam POSITIONS = STAGES * PER_STAGE;

    wire [STAGES-1:0] stage_clk;

    genvar i;
    generate
        for (i = 0; i <= POSITIONS; i = i + 1) begin : link
            wire valid;
            wire [`WINDOW_BITS-1:0] window;
            wire [`STATE_BITS-1:0] state;
        end

        for (i = 0; i <= STAGES; i = i + 1) begin : tables
            wire [127:0] counter_so_far;
            wire [63:0] operation;
        end

        for (i = 0; i < STAGES; i = i + 1) begin : clocks
            epc_clock_gate gate (
                .clk(clk), .rst(rst), .enters(link[i*PER_STAGE].valid),
                .leaves(link[(i+1)*PER_STAGE].valid), .part_clk(stage_clk[i]),
                .is_asked(config_address[`CONFIG_VALID] &&
                          config_address[`CONFIG_MEMORY] >= `MEMORY_USER)
            );
        end

        for (i = 0; i < POSITIONS; i = i + 1) begin : position
            localparam [8:0] UNIT = i;

            if (i % PER_STAGE == STEPS) begin : is_lookup
                wire [127:0] own_counter;

                epc_lookup #(
                    .HEAD_BYTES(HEAD_BYTES), .PORTS(PORTS), .FIELDS(FIELDS), .TCAM_ROWS(TCAM_ROWS),
                    .EXACT_ROWS(EXACT_ROWS), .RECORDS(RECORDS)
                ) lookup (
                    .clk(stage_clk[i/PER_STAGE]), .config_clk(config_clk), .rst(rst), .unit(UNIT),
                    .config_address(config_address), .config_data(config_data),
                    .counter(own_counter), .user_operation(tables[i/PER_STAGE+1].operation),
                    .node(node),
                    .s_valid(link[i].valid), .s_window(link[i].window), .s_state(link[i].state),
                    .m_valid(link[i+1].valid), .m_window(link[i+1].window), .m_state(link[i+1].state)
                );

                assign tables[i/PER_STAGE+1].counter_so_far =
                    tables[i/PER_STAGE].counter_so_far | own_counter;
            end else if (i % PER_STAGE == PER_STAGE - 1) begin : is_editor
                epc_editor #(.HEAD_BYTES(HEAD_BYTES)) editor (
                    .clk(stage_clk[i/PER_STAGE]), .config_clk(config_clk), .rst(rst), .unit(UNIT),
                    .config_address(config_address), .config_data(config_data),
                    .s_valid(link[i].valid), .s_window(link[i].window), .s_state(link[i].state),
                    .m_valid(link[i+1].valid), .m_window(link[i+1].window), .m_state(link[i+1].state)
                );
            end else begin : is_step
                epc_step #(.HEAD_BYTES(HEAD_BYTES), .PORTS(PORTS)) step (
                    .clk(stage_clk[i/PER_STAGE]), .config_clk(config_clk), .rst(rst), .unit(UNIT),
                    .config_address(config_address), .config_data(config_data),
                    .node(node),
                    .s_valid(link[i].valid), .s_window(link[i].window), .s_state(link[i].state),
                    .m_valid(link[i+1].valid), .m_window(link[i+1].window), .m_state(link[i+1].state)
                );
            end
        end
    endgenerate

    assign link[0].valid = s_valid;
    assign link[0].window = s_window;
    assign link[0].state = s_state;
    assign tables[0].counter_so_far = 0;
    assign tables[0].operation = 0;

    assign m_valid = link[POSITIONS].valid;
    assign m_window = link[POSITIONS].window;
    assign m_state = link[POSITIONS].state;
    assign counter = tables[STAGES].counter_so_far;
    assign user_operation = tables[STAGES].operation;
endmodule
