// One table. An entry lies either in the exact table or in a row of the TCAM, where the first row
// that matches wins; the agent sorts rows by priority or by the length of their prefixes. A row
// may also have to pass two comparisons and the user's lookup.
//
//   cycle 1     The combiner makes the key.
//   cycles 2-3  All lookups run side by side.
//   cycle 4     The winner gives the number of a record.
//   cycle 5     The record is read, and its counters count.
//   cycle 6     The frame gets the action's parameters and first instruction.
`default_nettype none
`include "epc_formats.vh"

module epc_lookup #(
    parameter HEAD_BYTES = 256,
    parameter PORTS      = 32,
    parameter FIELDS     = 6,
    parameter TCAM_ROWS  = 64,
    parameter EXACT_ROWS = 512,
    parameter RECORDS    = 1024
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire [             8:0] unit,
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
    output reg  [`WINDOW_BITS-1:0] m_window,
    output reg  [ `STATE_BITS-1:0] m_state
);
    localparam ROW_BITS = $clog2(TCAM_ROWS);
    localparam RECORD_BITS = $clog2(RECORDS);
    localparam [1:0] USES_EXACT = 0, USES_COMPARE = 1, USES_USER = 3;  // Two bits for comparisons.

    `include "epc_first_set.vh"

    reg [40*FIELDS-1:0] fields_reg[0:1];
    reg [15:0] miss_reg[0:1];
    reg [3:0] uses_reg[0:1];
    reg [RECORD_BITS-1:0] row_records[0:2*TCAM_ROWS-1];
    reg [271:0] records[0:2*RECORDS-1];  // {first instruction, parameters}

    wire config_bank = config_address[`CONFIG_BANK];

    always @(posedge config_clk) begin
        if (`CONFIG_IS(config_address, unit, `MEMORY_PROGRAM))
            {fields_reg[config_bank], uses_reg[config_bank], miss_reg[config_bank]} <= config_data;
        if (`CONFIG_IS(config_address, unit, `MEMORY_RESULTS))
            row_records[{config_bank, config_address[ROW_BITS-1:0]}] <= config_data;
        if (`CONFIG_IS(config_address, unit, `MEMORY_RECORDS))
            records[{config_bank, config_address[RECORD_BITS-1:0]}] <= config_data;
    end

    // Bit N: a frame has been here for N cycles; and it is this table's turn.
    wire [15:0] next = s_state[`STATE_NEXT];
    reg [6:1] valid_reg;
    reg [5:1] active_reg, bank_reg;
    reg [5:2] too_deep_reg;
    wire [6:0] valid = {valid_reg, s_valid};
    wire [5:0] active = {active_reg, s_valid && next[`NEXT_UNIT] == unit};
    wire [5:0] bank = {bank_reg, s_state[`STATE_BANK]};
    wire [255:0] key;
    wire too_deep;

    always @(posedge clk) begin
        valid_reg <= rst ? 0 : valid[5:0];
        active_reg <= active[4:0];
        bank_reg <= bank[4:0];
        too_deep_reg <= {too_deep_reg[4:2], too_deep};
    end

    assign m_valid = valid[6];

    wire [`WINDOW_BITS-1:0] late_window;
    wire [`STATE_BITS-1:0] late_state;

    epc_delay #(.WIDTH(`WINDOW_BITS), .CYCLES(5)) window_delay (clk, valid[4:0], s_window, late_window);
    epc_delay #(.WIDTH(`STATE_BITS), .CYCLES(5)) state_delay (clk, valid[4:0], s_state, late_state);

    epc_combiner #(.HEAD_BYTES(HEAD_BYTES), .PORTS(PORTS), .FIELDS(FIELDS)) combiner (
        .clk(clk), .node(node),
        .enable(active[0]), .fields(fields_reg[bank[0]]), .s_window(s_window), .s_state(s_state),
        .key(key), .too_deep(too_deep)
    );

    wire [3:0] uses = uses_reg[bank[1]];
    wire [TCAM_ROWS-1:0] tcam_rows, user_rows;
    wire [2*TCAM_ROWS-1:0] compare_rows;
    wire [RECORD_BITS-1:0] exact_record;
    wire exact_hit;

    // The last nibble is always zero. Its RAM says which rows are in use.
    epc_tcam #(.NIBBLES(65), .ROWS(TCAM_ROWS)) tcam (
        .clk(clk), .config_clk(config_clk), .write(`CONFIG_IS(config_address, unit, `MEMORY_TCAM)),
        .config_address(config_address), .config_data(config_data[TCAM_ROWS-1:0]),
        .search(active[1]), .bank(bank[1]), .key({4'd0, key}), .matched(tcam_rows)
    );

    epc_exact #(.ROWS(EXACT_ROWS), .RECORD_BITS(RECORD_BITS)) exact (
        .clk(clk), .config_clk(config_clk), .write(`CONFIG_IS(config_address, unit, `MEMORY_EXACT)),
        .config_address(config_address), .config_data(config_data),
        .search(active[1] && uses[USES_EXACT]), .bank(bank[1]), .key(key),
        .hit(exact_hit), .record(exact_record)
    );

    // These take their values from the top of the key.
    genvar c;
    generate
        for (c = 0; c < 2; c = c + 1) begin : compare
            epc_compare #(.ROWS(TCAM_ROWS)) range (
                .clk(clk), .config_clk(config_clk),
                .write(`CONFIG_IS(config_address, unit, `MEMORY_COMPARE) &&
                       config_address[`CONFIG_PART] == c),
                .config_address(config_address), .config_data(config_data[4*TCAM_ROWS-1:0]),
                .search(active[1] && uses[USES_COMPARE+c]), .bank(bank[1]),
                .value(key[224-32*c+:32]), .matched(compare_rows[TCAM_ROWS*c+:TCAM_ROWS])
            );
        end
    endgenerate

    epc_user_lookup #(.ROWS(TCAM_ROWS)) user (
        .clk(clk), .operation(user_operation),
        .write(`CONFIG_IS(config_address, unit, `MEMORY_USER)), .write_bank(config_bank),
        .write_row(config_address[ROW_BITS-1:0]), .write_operand(config_data[31:0]),
        .search(active[1] && uses[USES_USER]), .bank(bank[1]), .value(key[160+:32]),
        .matched(user_rows)
    );

    reg [RECORD_BITS-1:0] record_reg;
    reg [271:0] action_reg;
    reg [5:4] hit_reg;
    wire [15:0] length;

    always @(posedge clk) begin : decide
        reg [TCAM_ROWS-1:0] rows;
        reg [ROW_BITS-1:0] row;
        reg [3:0] used;

        hit_reg <= {hit_reg[4], 1'b0};
        if (active[3]) begin
            used = uses_reg[bank[3]];
            rows = tcam_rows;
            if (used[USES_COMPARE]) rows = rows & compare_rows[0+:TCAM_ROWS];
            if (used[USES_COMPARE+1]) rows = rows & compare_rows[TCAM_ROWS+:TCAM_ROWS];
            if (used[USES_USER]) rows = rows & user_rows;
            row = first_set(rows);
            record_reg <= exact_hit ? exact_record : row_records[{bank[3], row}];
            hit_reg[4] <= (exact_hit || rows != 0) && !too_deep_reg[3];
        end
    end

    always @(posedge clk) if (hit_reg[4]) action_reg <= records[{bank[4], record_reg}];

    epc_delay #(.WIDTH(16), .CYCLES(4)) length_delay (
        clk, active[3:0], s_state[`STATE_LENGTH], length
    );

    epc_counters #(.BITS(RECORD_BITS + 1)) counters (
        .clk(clk), .add(hit_reg[4]), .add_index({bank[4], record_reg}), .add_bytes({16'd0, length}),
        .read(config_address[`CONFIG_VALID]),
        .read_here(`CONFIG_IS(config_address, unit, `MEMORY_COUNTERS)),
        .read_index({config_bank, config_address[RECORD_BITS-1:0]}), .value(counter)
    );

    always @(posedge clk) begin
        if (valid[5]) begin
            m_window <= late_window;
            m_state  <= late_state;
            if (hit_reg[5]) m_window[`PARAMETERS] <= action_reg[255:0];
            if (active[5])
                m_state[`STATE_NEXT] <= too_deep_reg[5] ? `DROP(`TOO_LONG)
                                      : hit_reg[5] ? action_reg[271:256] : miss_reg[bank[5]];
        end
    end
endmodule
