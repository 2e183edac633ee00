// One whole data path: splitter, parser, match-action stages, joiner and output queues. The parser
// and the stages cannot stall, so a frame is let in only if there will be room for it behind them.
`default_nettype none
`include "epc_formats.vh"
`include "epc_parse.vh"

module epc_lane #(
    parameter DATA_WIDTH    = 1024,
    parameter PORTS         = 32,
    parameter HEAD_BYTES    = 256,
    parameter MAX_FRAME     = 10240,
    parameter QUEUE_BYTES   = 16384,
    parameter PARSE_STAGES  = 12,
    parameter PARSE_FIELDS  = 4,
    parameter PARSE_HEADERS = 3,
    parameter PARSE_ROWS    = 256,
    parameter PARSE_TYPES   = 64,
    parameter PARSE_SLOTS   = 64,
    parameter STAGES        = 10,
    parameter STEPS         = 5,
    parameter KEY_FIELDS    = 6,
    parameter TCAM_ROWS     = 64,
    parameter EXACT_ROWS    = 512,
    parameter RECORDS       = 1024
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    output wire [           127:0] counter,
    output wire [            63:0] user_operation,
    input  wire [  `NODE_BITS-1:0] node,
    input  wire [         PORTS:0] paused,
    input  wire                    bank,
    output wire [             1:0] banks_in_use,
    output wire                    busy,
    input  wire                    s_valid,
    input  wire [  DATA_WIDTH-1:0] s_data,
    input  wire [            31:0] s_side,
    output wire                    s_ready,
    output wire                    m_valid,
    output wire [  DATA_WIDTH-1:0] m_data,
    output wire [            31:0] m_side,
    input  wire                    m_ready
);
    localparam BYTES = DATA_WIDTH / 8;
    localparam LATENCY = 5 * PARSE_STAGES + (2 * STEPS + 7) * STAGES + 8;
    localparam MAX_IN_FLIGHT = 2 ** $clog2(LATENCY + 16);
    localparam BODY_WORDS = 2 ** $clog2(2 * MAX_FRAME / BYTES + LATENCY);
    localparam FRAME_BITS = 8 * (HEAD_BYTES + `GROWTH_BYTES);
    localparam [7:0] COPIES = 128;  // Counted after the drop reasons.

    reg [15:0] in_flight_reg[0:1];  // By bank.
    wire body_valid, body_ready, head_valid, too_long;
    wire [8*HEAD_BYTES-1:0] head;
    wire [15:0] length;
    wire [31:0] side;

    assign s_ready = body_ready && in_flight_reg[0] + in_flight_reg[1] < MAX_IN_FLIGHT - 2;

    epc_splitter #(.DATA_WIDTH(DATA_WIDTH), .HEAD_BYTES(HEAD_BYTES), .MAX_FRAME(MAX_FRAME)) splitter (
        .clk(clk), .rst(rst), .s_valid(s_valid && s_ready), .s_data(s_data), .s_side(s_side),
        .body_valid(body_valid), .m_valid(head_valid), .m_head(head), .m_length(length),
        .m_side(side), .m_too_long(too_long)
    );

    wire parsed_valid;
    wire [8*HEAD_BYTES-1:0] parsed_head;
    wire [`PARSE_BITS-1:0] parse;
    wire [15:0] present;
    wire [319:0] places;

    epc_parser #(
        .DATA_WIDTH(DATA_WIDTH), .HEAD_BYTES(HEAD_BYTES), .STAGES(PARSE_STAGES),
        .FIELDS(PARSE_FIELDS), .HEADERS(PARSE_HEADERS), .ROWS(PARSE_ROWS), .TYPES(PARSE_TYPES),
        .SLOTS(PARSE_SLOTS), .KEPT(16)
    ) parser (
        .clk(clk), .config_clk(config_clk), .rst(rst), .config_address(config_address), .config_data(config_data),
        .s_valid(head_valid), .s_head(head), .s_length(length), .s_in_port(side[`SIDE_PORT]),
        .s_bank(bank), .s_too_long(too_long),
        .m_valid(parsed_valid), .m_head(parsed_head), .m_parse(parse), .m_present(present),
        .m_places(places)
    );

    reg valid_reg;
    reg [`WINDOW_BITS-1:0] window_reg;
    reg [`STATE_BITS-1:0] state_reg;

    always @(posedge clk) begin : start
        integer k;

        valid_reg <= parsed_valid && !rst;
        if (parsed_valid) begin
            window_reg <= {parsed_head, {8 * `SCRATCH_BYTES{1'b0}}};
            state_reg <= 0;
            state_reg[`STATE_NEXT] <= parse[`PARSE_TOO_LONG] || parse[`PARSE_GOES_ON] ? `DROP(`TOO_LONG) : 0;
            state_reg[`STATE_LENGTH] <= parse[`PARSE_LENGTH];
            state_reg[`STATE_ARRIVED] <= parse[`PARSE_LENGTH];
            state_reg[`STATE_HEAD_SIZE] <=
                parse[`PARSE_LENGTH] < HEAD_BYTES ? parse[`PARSE_LENGTH] : HEAD_BYTES;
            state_reg[`STATE_IN_PORT] <= parse[`PARSE_IN_PORT];
            state_reg[`STATE_BANK] <= parse[`PARSE_BANK];
            state_reg[`STATE_TRUNCATED] <= parse[`PARSE_TRUNCATED];
            for (k = 0; k < 16; k = k + 1)
                state_reg[`STATE_HEADERS_AT+32*k+:32] <=
                    {present[k], 5'd0, places[20*k+10+:10], 6'd0, places[20*k+:10]};
        end
    end

    wire ended_valid;
    wire [`WINDOW_BITS-1:0] ended_window;
    wire [`STATE_BITS-1:0] ended;
    wire [127:0] entry_counter;

    epc_stages #(
        .HEAD_BYTES(HEAD_BYTES), .PORTS(PORTS), .STAGES(STAGES), .STEPS(STEPS), .FIELDS(KEY_FIELDS),
        .TCAM_ROWS(TCAM_ROWS), .EXACT_ROWS(EXACT_ROWS), .RECORDS(RECORDS)
    ) stages (
        .clk(clk), .config_clk(config_clk), .rst(rst), .config_address(config_address), .config_data(config_data),
        .counter(entry_counter), .user_operation(user_operation),
        .node(node),
        .s_valid(valid_reg), .s_window(window_reg), .s_state(state_reg),
        .m_valid(ended_valid), .m_window(ended_window), .m_state(ended)
    );

    wire [PORTS:0] mask;
    wire [7:0] detail;
    reg decided_reg;
    reg [FRAME_BITS-1:0] frame_reg;
    reg [38:0] sizes_reg;

    epc_verdict #(.PORTS(PORTS)) verdict (
        .clk(clk), .node(node),
        .s_valid(ended_valid), .s_state(ended), .mask(mask), .detail(detail)
    );

    always @(posedge clk) begin
        decided_reg <= ended_valid && !rst;
        if (ended_valid) begin
            frame_reg <= ended_window[8*`SCRATCH_BYTES+:FRAME_BITS];
            sizes_reg <= {ended[`STATE_BANK], ended[`STATE_IN_PORT], ended[`STATE_HEAD_SIZE],
                          ended[`STATE_LENGTH]};
        end
    end

    wire out_valid, out_ready, out_bank;
    wire [FRAME_BITS-1:0] out_head;
    wire [15:0] out_head_size, out_length;
    wire [PORTS:0] out_mask;
    wire [7:0] out_detail;
    wire [5:0] out_in_port;

    /* verilator lint_off PINCONNECTEMPTY */
    epc_fifo #(.WIDTH(FRAME_BITS), .DEPTH(MAX_IN_FLIGHT)) heads (
        .clk(clk), .rst(rst), .s_data(frame_reg), .s_valid(decided_reg), .s_ready(),
        .m_data(out_head), .m_valid(), .m_ready(out_ready), .room()
    );

    epc_fifo #(.WIDTH(PORTS + 48), .DEPTH(MAX_IN_FLIGHT)) verdicts (
        .clk(clk), .rst(rst), .s_data({mask, detail, sizes_reg}), .s_valid(decided_reg), .s_ready(),
        .m_data({out_mask, out_detail, out_bank, out_in_port, out_head_size, out_length}),
        .m_valid(out_valid), .m_ready(out_ready), .room()
    );
    /* verilator lint_on PINCONNECTEMPTY */

    wire joined_valid, drops, copies, queues_busy;
    wire [DATA_WIDTH-1:0] joined_data;
    wire [31:0] joined_side;
    wire [15:0] room;
    wire [7:0] drop_reason;
    wire [5:0] port;

    epc_joiner #(
        .DATA_WIDTH(DATA_WIDTH), .HEAD_BYTES(HEAD_BYTES), .PORTS(PORTS), .BODY_WORDS(BODY_WORDS)
    ) joiner (
        .clk(clk), .rst(rst), .body_valid(body_valid), .body_data(s_data), .body_ready(body_ready),
        .s_valid(out_valid), .s_head(out_head), .s_head_size(out_head_size), .s_length(out_length),
        .s_in_port(out_in_port), .s_bank(out_bank),
        .s_mask(out_mask), .s_detail(out_detail), .s_ready(out_ready),
        .port(port), .port_room(room), .port_paused(paused[port]),
        .drops(drops), .drop_reason(drop_reason), .copies(copies),
        .m_valid(joined_valid), .m_data(joined_data), .m_side(joined_side)
    );

    epc_queues #(.DATA_WIDTH(DATA_WIDTH), .QUEUES(PORTS + 1), .WORDS(QUEUE_BYTES / BYTES)) queues (
        .clk(clk), .rst(rst), .paused(paused), .asked_port(port), .asked_room(room),
        .s_valid(joined_valid), .s_data(joined_data), .s_side(joined_side),
        .m_valid(m_valid), .m_data(m_data), .m_side(m_side), .m_ready(m_ready), .busy(queues_busy)
    );

    reg [1:0] joining_reg;

    always @(posedge clk) begin
        in_flight_reg[0] <= rst ? 0 : in_flight_reg[0] + (head_valid && !bank) - (out_ready && !out_bank);
        in_flight_reg[1] <= rst ? 0 : in_flight_reg[1] + (head_valid && bank) - (out_ready && out_bank);
        joining_reg <= {joining_reg[0], out_valid};
    end

    assign banks_in_use = {in_flight_reg[1] != 0, in_flight_reg[0] != 0};
    assign busy = head_valid || banks_in_use != 0 || joining_reg != 0 || queues_busy;

    wire [127:0] received_counter, drop_counter;
    wire reads_drops = `CONFIG_IS(config_address, `UNIT_DROPS, `MEMORY_COUNTERS);
    wire reads_copies = reads_drops && config_address[7:0] == COPIES;
    reg [63:0] copies_reg, copies_counter_reg;

    epc_counters #(.BITS(6)) received (
        .clk(clk), .add(head_valid && !side[`SIDE_FROM_CPU]), .add_index(side[`SIDE_PORT]),
        .add_bytes({16'd0, length}), .read(config_address[`CONFIG_VALID]),
        .read_here(`CONFIG_IS(config_address, `UNIT_RECEIVED, `MEMORY_COUNTERS)),
        .read_index(config_address[5:0]), .value(received_counter)
    );

    epc_counters #(.BITS(8)) dropped (
        .clk(clk), .add(drops), .add_index({out_bank, drop_reason[6:0]}),
        .add_bytes({16'd0, out_length}), .read(config_address[`CONFIG_VALID]),
        .read_here(reads_drops && !reads_copies),
        .read_index({config_address[`CONFIG_BANK], config_address[6:0]}), .value(drop_counter)
    );

    always @(posedge clk) begin
        copies_reg <= rst ? 0 : copies_reg + copies;
        if (config_address[`CONFIG_VALID]) copies_counter_reg <= reads_copies ? copies_reg : 0;
    end

    assign counter = entry_counter | received_counter | drop_counter | copies_counter_reg;
endmodule
