// Parses one piece of the protocol tree, which lies within one bus word from the cursor.
//
//   cycle 1     The previous stage's type selects offsets from the offset RAM, and the type fields
//               at those offsets are extracted.
//   cycles 2-3  The type and the type fields go through the TCAM.
//   cycle 4     The first row that matches selects a word of the field RAM.
//   cycle 5     That word says which headers were found, and how to compute the last one's length.
//               Their places are noted, and the cursor moves on.
`default_nettype none
`include "epc_formats.vh"
`include "epc_parse.vh"

module epc_parse_stage #(
    parameter DATA_WIDTH = 1024,
    parameter HEAD_BYTES = 256,
    parameter FIELDS     = 4,    // Type fields, of 16 bits each.
    parameter HEADERS    = 3,    // That one row can find.
    parameter ROWS       = 256,
    parameter TYPES      = 64,
    parameter SLOTS      = 64,   // Headers that can be told apart.
    parameter KEPT       = 16    // The first slots, whose places are kept for the tables.
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire [             8:0] unit,
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,
    input  wire                    s_valid,
    input  wire [8*HEAD_BYTES-1:0] s_head,
    input  wire [ `PARSE_BITS-1:0] s_parse,
    input  wire [       SLOTS-1:0] s_filled,
    input  wire [     20*KEPT-1:0] s_places,        // A length and a start, of 10 bits each.
    output wire                    m_valid,
    output wire [8*HEAD_BYTES-1:0] m_head,
    output reg  [ `PARSE_BITS-1:0] m_parse,
    output reg  [       SLOTS-1:0] m_filled,
    output reg  [     20*KEPT-1:0] m_places
);
    localparam OFFSET_BITS = $clog2(DATA_WIDTH / 8);
    localparam OFFSETS_BITS = 8 + FIELDS * OFFSET_BITS;
    localparam TYPE_BITS = $clog2(TYPES);
    localparam ROW_BITS = $clog2(ROWS);
    localparam PAIR_BITS = $clog2(HEAD_BYTES / 2);
    localparam MEASURE_BITS = 44;
    localparam FIXED_BITS = 33 + 2 * MEASURE_BITS;
    localparam HEADER_BITS = SLOTS + 10;
    localparam RESULT_BITS = FIXED_BITS + HEADERS * HEADER_BITS;

    `include "epc_first_set.vh"

    reg [OFFSETS_BITS-1:0] offset_ram[0:2*TYPES-1];
    (* ram_style = "block" *) reg [RESULT_BITS-1:0] field_ram[0:2*ROWS-1];

    wire config_bank = config_address[`CONFIG_BANK];

    always @(posedge config_clk) begin
        if (`CONFIG_IS(config_address, unit, `MEMORY_PROGRAM))
            offset_ram[{config_bank, config_address[TYPE_BITS-1:0]}] <= config_data;
        if (`CONFIG_IS(config_address, unit, `MEMORY_RESULTS))
            field_ram[{config_bank, config_address[ROW_BITS-1:0]}] <= config_data;
    end

    // Bit N: a frame has been here for N cycles; and it still has something to be parsed.
    reg [5:1] valid_reg;
    reg [4:1] active_reg;
    reg [3:1] bank_reg;
    wire [5:0] valid = {valid_reg, s_valid};
    wire [4:0] active = {active_reg, s_valid && s_parse[`PARSE_GOES_ON]};

    always @(posedge clk) begin
        valid_reg  <= rst ? 0 : valid[4:0];
        active_reg <= active[3:0];
        bank_reg   <= {bank_reg[2:1], s_parse[`PARSE_BANK]};
    end

    assign m_valid = valid[5];

    wire [`PARSE_BITS-1:0] parse;
    wire [SLOTS-1:0] filled;
    wire [20*KEPT-1:0] places;

    epc_delay #(.WIDTH(8 * HEAD_BYTES), .CYCLES(5)) head_delay (clk, valid[4:0], s_head, m_head);
    epc_delay #(.WIDTH(`PARSE_BITS), .CYCLES(4)) parse_delay (clk, valid[3:0], s_parse, parse);
    epc_delay #(.WIDTH(SLOTS), .CYCLES(4)) filled_delay (clk, valid[3:0], s_filled, filled);
    epc_delay #(.WIDTH(20 * KEPT), .CYCLES(4)) places_delay (clk, valid[3:0], s_places, places);

    // Of two neighbours one is even and one odd, which halves the multiplexers.
    function [15:0] two_bytes(input [10:0] at, input [8*HEAD_BYTES-1:0] head, input [15:0] length);
        reg [10:0] after;
        reg [7:0] even, odd;
        begin
            after = at + 1;
            even = head[{after[PAIR_BITS:1], 4'd0}+:8];
            odd = head[{at[PAIR_BITS:1], 4'd8}+:8];
            two_bytes = at[0] ? {odd, even} : {even, odd};
            if (at >= length) two_bytes[15:8] = 0;
            if (after >= length) two_bytes[7:0] = 0;
        end
    endfunction

    task extract(input [OFFSETS_BITS-1:0] offsets, input [8*HEAD_BYTES-1:0] head,
                 input [`PARSE_BITS-1:0] now, output [127:0] values);
        `SHARED
        integer i;
        reg [10:0] word;
        begin
            values = 0;
            word = now[`PARSE_CURSOR] + offsets[7:0];
            for (i = 0; i < FIELDS; i = i + 1)
                values[16*i+:16] = two_bytes(word + offsets[8+OFFSET_BITS*i+:OFFSET_BITS], head,
                                             now[`PARSE_LENGTH]);
        end
    endtask

    wire [TYPE_BITS-1:0] s_type = s_parse[`PARSE_TYPE];
    reg [7:0] type_reg;
    reg [16*FIELDS-1:0] fields_reg;
    wire [16*FIELDS-1:0] fields;
    wire [ROWS-1:0] matched;
    reg [RESULT_BITS-1:0] result_reg;

    always @(posedge clk) begin : begin_piece
        reg [127:0] values;

        if (active[0]) begin
            extract(offset_ram[{s_parse[`PARSE_BANK], s_type}], s_head, s_parse, values);
            type_reg   <= s_type;
            fields_reg <= values;
        end
    end

    epc_delay #(.WIDTH(16 * FIELDS), .CYCLES(3)) fields_delay (clk, active[3:1], fields_reg, fields);

    epc_tcam #(.NIBBLES(4 * FIELDS + 2), .ROWS(ROWS)) tcam (
        .clk(clk), .config_clk(config_clk), .write(`CONFIG_IS(config_address, unit, `MEMORY_TCAM)),
        .config_address(config_address), .config_data(config_data[ROWS-1:0]),
        .search(active[1]), .bank(bank_reg[1]), .key({fields_reg, type_reg}), .matched(matched)
    );

    function [ROW_BITS-1:0] first_row(input [ROWS-1:0] rows);
        `SHARED
        reg [255:0] all;
        begin
            all = rows;
            first_row = all[127:0] != 0 ? first_set(all[127:0]) : {1'b1, first_set(all[255:128])};
        end
    endfunction

    // Each type has a last row that matches anything.
    always @(posedge clk) if (active[3]) result_reg <= field_ram[{bank_reg[3], first_row(matched)}];

    // A type field, masked, shifted, added to and rounded down. Too large a value gives 1023, and
    // so may a field of zero, which many protocols use for a length that is not known.
    function [9:0] measure(input [MEASURE_BITS-1:0] how, input [16*FIELDS-1:0] values);
        reg [2:0] field, align;
        reg [15:0] mask, add;
        reg [4:0] shift;
        reg [23:0] value;
        reg zero_is_most;
        begin
            {zero_is_most, align, add, shift, mask, field} = how;
            mask = mask & values[16*field+:16];
            value = {mask, 6'd0} >> shift;
            value = (value + {{8{add[15]}}, add}) & ~{21'd0, align};
            measure = value[23:10] != 0 || (zero_is_most && mask == 0) ? 10'd1023 : value[9:0];
        end
    endfunction

    task apply(input [RESULT_BITS-1:0] result, input [16*FIELDS-1:0] values,
               input [`PARSE_BITS-1:0] old, input [SLOTS-1:0] old_filled, input [511:0] old_places,
               output [`PARSE_BITS-1:0] now, output [SLOTS-1:0] now_filled,
               output [511:0] now_places);
        `SHARED
        integer h, k;
        reg [MEASURE_BITS-1:0] length_how, limit_how;
        reg [9:0] reach, advance, length, extent;
        reg [5:0] next_type;
        reg [2:0] count;  // 0 if the row only narrows down a header that is wider than a word.
        reg goes_on, malformed, advances, bounded, fits, too_deep;
        reg [SLOTS-1:0] slots, taken;
        reg [11:0] start, stop, limit;
        begin
            {limit_how, length_how, reach, advance, next_type, count, bounded, advances, malformed,
             goes_on} = result[FIXED_BITS-1:0];
            now = old;
            now_filled = old_filled;
            now_places = old_places;
            start = now[`PARSE_CURSOR];
            stop = start;
            fits = 1;
            extent = measure(limit_how, values);
            too_deep = start + reach > HEAD_BYTES && now[`PARSE_LENGTH] > HEAD_BYTES;
            for (h = 1; h <= HEADERS; h = h + 1) begin
                {length, slots} = result[FIXED_BITS+HEADER_BITS*(h-1)+:HEADER_BITS];
                if (h == count) length = measure(length_how, values);
                taken = slots & ~now_filled;
                taken = taken & -taken;
                if (h <= count) begin
                    start = stop;
                    stop = start + length;
                    fits = fits && taken != 0 && stop <= now[`PARSE_END];
                end
                if (h == count && (malformed || (bounded && extent < length))) fits = 0;
                if (!fits) taken = 0;
                now_filled = now_filled | taken;
                for (k = 0; k < KEPT; k = k + 1)
                    if (taken[k]) now_places[20*k+:20] = {length, start[9:0]};
            end
            limit = start + extent;
            if (limit < now[`PARSE_END]) now[`PARSE_END] = limit;
            if (advances) stop = start + advance;
            now[`PARSE_CURSOR] = stop[11:10] != 0 ? 10'd1023 : stop;
            now[`PARSE_TYPE] = next_type;
            now[`PARSE_GOES_ON] = goes_on && fits && !too_deep;
            now[`PARSE_TRUNCATED] = !fits;
            now[`PARSE_TOO_LONG] = too_deep;
        end
    endtask

    always @(posedge clk) begin : finish
        reg [`PARSE_BITS-1:0] now;
        reg [SLOTS-1:0] now_filled;
        reg [511:0] now_places;

        if (valid[4]) begin
            now = parse;
            now_filled = filled;
            now_places = places;
            if (active[4]) apply(result_reg, fields, parse, filled, places, now, now_filled, now_places);
            m_parse  <= now;
            m_filled <= now_filled;
            m_places <= now_places;
        end
    end
endmodule
