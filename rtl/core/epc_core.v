// The programmable switch. Each lane has one AXI4-Stream in each direction, which serves the ports
// whose index modulo LANES is the lane's; tid and tdest carry that index. So a flow keeps its lane
// and its order. Only a frame's last word may lack bytes, and only at its end.
`default_nettype none
`include "epc_formats.vh"

module epc_core #(
    parameter DATA_WIDTH    = 1024,   // Bits in a bus word.
    parameter LANES         = 1,
    parameter PORTS         = 32,     // Indexes, of which a switch does not use 0.
    parameter HEAD_BYTES    = 256,    // Of a frame, that can be parsed, matched and edited.
    parameter MAX_FRAME     = 10240,
    parameter QUEUE_BYTES   = 16384,  // For each port in each lane.
    parameter PARSE_STAGES  = 12,
    parameter PARSE_FIELDS  = 4,      // Type fields that a parse stage extracts.
    parameter PARSE_HEADERS = 3,      // Headers that it can find at once.
    parameter PARSE_ROWS    = 256,    // In its TCAM and field RAM.
    parameter PARSE_TYPES   = 64,     // Rows in its offset RAM.
    parameter PARSE_SLOTS   = 64,     // Headers that the parser tells apart.
    parameter STAGES        = 10,     // Match-action stages, with one table each.
    parameter STEPS         = 5,      // Instructions before each lookup, and again after it.
    parameter KEY_FIELDS    = 6,      // That the combiner joins.
    parameter TCAM_ROWS     = 64,     // In a table.
    parameter EXACT_ROWS    = 512,    // In each of a table's four ways.
    parameter RECORDS       = 1024    // Entries in a table.
) (
    input  wire                          clk,
    // Tie this to clk. It matters only in the cycle after a register has been written, so a
    // simulation can stop it, and save most of its work.
    input  wire                          config_clk,
    input  wire                          rst,
    input  wire [  LANES*DATA_WIDTH-1:0] s_axis_tdata,
    input  wire [LANES*DATA_WIDTH/8-1:0] s_axis_tkeep,
    input  wire [           LANES*8-1:0] s_axis_tid,
    input  wire [             LANES-1:0] s_axis_tlast,
    input  wire [             LANES-1:0] s_axis_tvalid,
    output wire [             LANES-1:0] s_axis_tready,
    output wire [  LANES*DATA_WIDTH-1:0] m_axis_tdata,
    output wire [LANES*DATA_WIDTH/8-1:0] m_axis_tkeep,
    output wire [           LANES*8-1:0] m_axis_tdest,
    output wire [             LANES-1:0] m_axis_tlast,
    output wire [             LANES-1:0] m_axis_tvalid,
    input  wire [             LANES-1:0] m_axis_tready,
    input  wire [             PORTS-1:0] port_paused,     // No further frame leaves its queue.
    input  wire [                  11:0] s_axil_awaddr,
    input  wire                          s_axil_awvalid,
    output wire                          s_axil_awready,
    input  wire [                  31:0] s_axil_wdata,
    input  wire                          s_axil_wvalid,
    output wire                          s_axil_wready,
    output wire [                   1:0] s_axil_bresp,
    output wire                          s_axil_bvalid,
    input  wire                          s_axil_bready,
    input  wire [                  11:0] s_axil_araddr,
    input  wire                          s_axil_arvalid,
    output wire                          s_axil_arready,
    output wire [                  31:0] s_axil_rdata,
    output wire [                   1:0] s_axil_rresp,
    output wire                          s_axil_rvalid,
    input  wire                          s_axil_rready,
    output wire                          irq,             // A word waits for the CPU.
    output wire                          busy             // Some frame can move without the CPU.
);
    localparam BYTES = DATA_WIDTH / 8;
    localparam WORD = DATA_WIDTH + 32;
    localparam [31:0] MAGIC = "EPCF", VERSION = 1;

    function is_power_of_2(input integer value, input integer low, input integer high);
        is_power_of_2 = value >= low && value <= high && (value & (value - 1)) == 0;
    endfunction

    // Verilog has no $error, so these stop elaboration with modules that do not exist.
    generate
        if (!is_power_of_2(DATA_WIDTH, 64, 2048) || !is_power_of_2(LANES, 1, 4)) begin : bad_bus
            DATA_WIDTH_must_be_a_power_of_2_from_64_to_2048_and_LANES_1_2_or_4 error ();
        end
        if (!is_power_of_2(HEAD_BYTES, BYTES < 64 ? 64 : BYTES, 256)) begin : bad_head
            HEAD_BYTES_must_be_64_128_or_256_and_at_least_a_word error ();
        end
        if (MAX_FRAME % BYTES != 0 || MAX_FRAME < HEAD_BYTES || MAX_FRAME > 16384 ||
            !is_power_of_2(QUEUE_BYTES, MAX_FRAME + `GROWTH_BYTES + 3 * BYTES, 65536)) begin : bad_frame
            MAX_FRAME_must_be_whole_words_up_to_16384_and_QUEUE_BYTES_a_larger_power_of_2 error ();
        end
        if (PORTS < 2 || PORTS > 63) begin : bad_ports
            PORTS_must_be_from_2_to_63 error ();
        end
        if (PARSE_STAGES < 1 || PARSE_STAGES > 32 || PARSE_FIELDS < 2 || PARSE_FIELDS > 8 ||
            PARSE_HEADERS < 1 || PARSE_HEADERS > 4 || !is_power_of_2(PARSE_ROWS, 8, 256) ||
            !is_power_of_2(PARSE_TYPES, 2, 64) || PARSE_SLOTS < 16 || PARSE_SLOTS > 64) begin : bad_parser
            a_PARSE_parameter_is_outside_the_range_in_docs_fpga_md error ();
        end
        if (STAGES < 1 || STEPS < 1 || STAGES * (2 * STEPS + 2) > 256 || KEY_FIELDS < 1 ||
            KEY_FIELDS > 12 || !is_power_of_2(TCAM_ROWS, 2, 128) ||
            !is_power_of_2(EXACT_ROWS, 2, 8192) || !is_power_of_2(RECORDS, 2, 8192)) begin : bad_stages
            a_parameter_of_the_stages_is_outside_the_range_in_docs_fpga_md error ();
        end
    endgenerate

    function [8:0] kept_bytes(input [BYTES-1:0] keep);
        integer step;
        begin
            kept_bytes = 0;
            for (step = BYTES / 2; step > 0; step = step / 2)
                if (keep[kept_bytes|step]) kept_bytes = kept_bytes | step;
            kept_bytes = kept_bytes + 1;
        end
    endfunction

    function [31:0] word(input integer value);
        word = value;
    endfunction

    wire [32:0] config_address;
    wire [`CONFIG_BITS-1:0] config_data;
    wire [`NODE_BITS-1:0] node;
    wire bank, send_valid, send_has_room, receive_ready, cpu_paused, cpu_busy;
    wire [WORD-1:0] send_word, receive_word, cpu_word;
    wire [1023:0] capabilities = {
        lanes[0].user_operation, word(RECORDS), word(EXACT_ROWS), word(TCAM_ROWS), word(KEY_FIELDS),
        word(STEPS), word(STAGES), word(PARSE_SLOTS), word(PARSE_TYPES), word(PARSE_ROWS),
        word(PARSE_HEADERS), word(PARSE_FIELDS), word(PARSE_STAGES), word(MAX_FRAME),
        word(HEAD_BYTES), word(PORTS), word(LANES), word(DATA_WIDTH), VERSION, MAGIC
    };

    assign s_axil_bresp = 0;
    assign s_axil_rresp = 0;

    // Both crossbars have the lanes first, and then the CPU.
    wire [(LANES+1)*WORD-1:0] arriving, leaving, left;
    wire [LANES*WORD-1:0] entering;
    wire [8*LANES+7:0] arriving_dest, leaving_dest;
    wire [LANES:0] arriving_last, arriving_valid, arriving_ready;
    wire [LANES:0] leaving_last, leaving_valid, leaving_ready, left_last, left_valid, left_ready;
    wire [LANES-1:0] entering_last, entering_valid, entering_ready;
    wire [31:0] cpu_side = cpu_word[DATA_WIDTH+:32];
    wire cpu_valid;

    assign arriving[LANES*WORD+:WORD] = cpu_word;
    assign arriving_dest[8*LANES+:8] = cpu_side[`SIDE_PORT] % LANES;
    assign arriving_last[LANES] = cpu_side[`SIDE_LAST];
    assign arriving_valid[LANES] = cpu_valid && !cpu_side[`SIDE_DIRECT];
    assign leaving[LANES*WORD+:WORD] = cpu_word;
    assign leaving_dest[8*LANES+:8] = cpu_side[`SIDE_PORT] % LANES;
    assign leaving_last[LANES] = cpu_side[`SIDE_LAST];
    assign leaving_valid[LANES] = cpu_valid && cpu_side[`SIDE_DIRECT];

    epc_crossbar #(.WIDTH(WORD), .INPUTS(LANES + 1), .OUTPUTS(LANES)) inward (
        .clk(clk), .rst(rst), .s_data(arriving), .s_dest(arriving_dest), .s_last(arriving_last),
        .s_valid(arriving_valid), .s_ready(arriving_ready), .m_data(entering),
        .m_last(entering_last), .m_valid(entering_valid), .m_ready(entering_ready)
    );

    epc_crossbar #(.WIDTH(WORD), .INPUTS(LANES + 1), .OUTPUTS(LANES + 1)) outward (
        .clk(clk), .rst(rst), .s_data(leaving), .s_dest(leaving_dest), .s_last(leaving_last),
        .s_valid(leaving_valid), .s_ready(leaving_ready), .m_data(left), .m_last(left_last),
        .m_valid(left_valid), .m_ready(left_ready)
    );

    epc_cpu_port #(
        .DATA_WIDTH(DATA_WIDTH), .FRAME_WORDS((MAX_FRAME + `GROWTH_BYTES) / BYTES + 1), .LANES(LANES)
    ) cpu_port (
        .clk(clk), .rst(rst),
        .send_valid(send_valid), .send_word(send_word), .send_has_room(send_has_room),
        .m_valid(cpu_valid), .m_word(cpu_word),
        .m_ready(arriving_ready[LANES] || leaving_ready[LANES]),
        .s_valid(left_valid[LANES]), .s_word(left[LANES*WORD+:WORD]), .s_ready(left_ready[LANES]),
        .paused(cpu_paused), .receive_valid(irq), .receive_word(receive_word),
        .receive_ready(receive_ready), .busy(cpu_busy)
    );

    genvar i;
    generate
        for (i = 0; i <= LANES; i = i + 1) begin : total
            wire [127:0] counter;
            wire [1:0] banks_in_use;
            wire is_busy;
        end

        for (i = 0; i < LANES; i = i + 1) begin : lanes
            wire [31:0] out_side;
            wire [31:0] sent_side = left[WORD*i+DATA_WIDTH+:32];
            wire [127:0] lane_counter, sent_counter;
            wire [127:0] counter = lane_counter | sent_counter;
            wire [63:0] user_operation;
            wire [1:0] banks_in_use;
            wire lane_busy;
            wire sends = m_axis_tvalid[i] && m_axis_tready[i];
            reg [15:0] sent_bytes_reg;

            assign arriving[WORD*i+:WORD] = {
                16'd0, s_axis_tid[8*i+:6], s_axis_tlast[i], kept_bytes(s_axis_tkeep[BYTES*i+:BYTES]),
                s_axis_tdata[DATA_WIDTH*i+:DATA_WIDTH]
            };
            assign arriving_dest[8*i+:8] = i;
            assign arriving_last[i] = s_axis_tlast[i];
            assign arriving_valid[i] = s_axis_tvalid[i];
            assign s_axis_tready[i] = arriving_ready[i];

            epc_lane #(
                .DATA_WIDTH(DATA_WIDTH), .PORTS(PORTS), .HEAD_BYTES(HEAD_BYTES),
                .MAX_FRAME(MAX_FRAME), .QUEUE_BYTES(QUEUE_BYTES), .PARSE_STAGES(PARSE_STAGES),
                .PARSE_FIELDS(PARSE_FIELDS), .PARSE_HEADERS(PARSE_HEADERS), .PARSE_ROWS(PARSE_ROWS),
                .PARSE_TYPES(PARSE_TYPES), .PARSE_SLOTS(PARSE_SLOTS), .STAGES(STAGES), .STEPS(STEPS),
                .KEY_FIELDS(KEY_FIELDS), .TCAM_ROWS(TCAM_ROWS), .EXACT_ROWS(EXACT_ROWS),
                .RECORDS(RECORDS)
            ) lane (
                .clk(clk), .config_clk(config_clk), .rst(rst), .config_address(config_address), .config_data(config_data),
                .counter(lane_counter), .user_operation(user_operation),
                .node(node),
                .paused({cpu_paused, port_paused}), .bank(bank), .banks_in_use(banks_in_use),
                .busy(lane_busy),
                .s_valid(entering_valid[i]), .s_data(entering[WORD*i+:DATA_WIDTH]),
                .s_side(entering[WORD*i+DATA_WIDTH+:32]), .s_ready(entering_ready[i]),
                .m_valid(leaving_valid[i]), .m_data(leaving[WORD*i+:DATA_WIDTH]), .m_side(out_side),
                .m_ready(leaving_ready[i])
            );

            assign leaving[WORD*i+DATA_WIDTH+:32] = out_side;
            assign leaving_last[i] = out_side[`SIDE_LAST];
            assign leaving_dest[8*i+:8] =
                out_side[`SIDE_PORT] == PORTS ? LANES : out_side[`SIDE_PORT] % LANES;

            assign m_axis_tdata[DATA_WIDTH*i+:DATA_WIDTH] = left[WORD*i+:DATA_WIDTH];
            assign m_axis_tkeep[BYTES*i+:BYTES] = ~({BYTES{1'b1}} << sent_side[`SIDE_SIZE]);
            assign m_axis_tdest[8*i+:8] = sent_side[`SIDE_PORT];
            assign m_axis_tlast[i] = left_last[i];
            assign m_axis_tvalid[i] = left_valid[i];
            assign left_ready[i] = m_axis_tready[i];

            always @(posedge clk)
                if (rst || sends) sent_bytes_reg <= rst || left_last[i] ? 0 : sent_bytes_reg + BYTES;

            epc_counters #(.BITS(6)) sent (
                .clk(clk), .add(sends && left_last[i]), .add_index(sent_side[`SIDE_PORT]),
                .add_bytes({16'd0, sent_bytes_reg} + sent_side[`SIDE_SIZE]),
                .read(config_address[`CONFIG_VALID]),
                .read_here(`CONFIG_IS(config_address, `UNIT_SENT, `MEMORY_COUNTERS)),
                .read_index(config_address[5:0]), .value(sent_counter)
            );

            assign total[i+1].counter = {total[i].counter[127:64] + counter[127:64],
                                         total[i].counter[63:0] + counter[63:0]};
            assign total[i+1].banks_in_use = total[i].banks_in_use | banks_in_use;
            assign total[i+1].is_busy = total[i].is_busy || lane_busy;
        end
    endgenerate

    reg was_busy_reg;  // Counters and the CPU's queue take a cycle more.

    always @(posedge clk) was_busy_reg <= total[LANES].is_busy;

    assign total[0].counter = 0;
    assign total[0].banks_in_use = 0;
    assign total[0].is_busy = cpu_busy || send_valid;
    assign busy = total[LANES].is_busy || was_busy_reg;

    epc_registers #(.DATA_WIDTH(DATA_WIDTH), .PORTS(PORTS)) registers (
        .clk(clk), .rst(rst),
        .s_axil_awaddr(s_axil_awaddr), .s_axil_awvalid(s_axil_awvalid),
        .s_axil_awready(s_axil_awready), .s_axil_wdata(s_axil_wdata), .s_axil_wvalid(s_axil_wvalid),
        .s_axil_wready(s_axil_wready), .s_axil_bvalid(s_axil_bvalid), .s_axil_bready(s_axil_bready),
        .s_axil_araddr(s_axil_araddr), .s_axil_arvalid(s_axil_arvalid),
        .s_axil_arready(s_axil_arready), .s_axil_rdata(s_axil_rdata), .s_axil_rvalid(s_axil_rvalid),
        .s_axil_rready(s_axil_rready),
        .capabilities(capabilities), .banks_in_use(total[LANES].banks_in_use),
        .busy(busy), .counter(total[LANES].counter), .bank(bank),
        .config_address(config_address), .config_data(config_data),
        .node(node),
        .send_valid(send_valid), .send_data(send_word[0+:DATA_WIDTH]),
        .send_side(send_word[DATA_WIDTH+:32]), .send_has_room(send_has_room),
        .receive_valid(irq), .receive_data(receive_word[0+:DATA_WIDTH]),
        .receive_side(receive_word[DATA_WIDTH+:32]), .receive_ready(receive_ready)
    );
endmodule
