// An exact-match table: four ways of block RAM, each with its own nine or so bits of a Toeplitz
// hash. Takes two cycles.
`default_nettype none
`include "epc_formats.vh"

module epc_exact #(
    parameter ROWS        = 512,  // In each way.
    parameter RECORD_BITS = 10
) (
    input  wire                    clk,
    input  wire                    write,           // The address's part is the way.
    input  wire                    config_clk,
    input  wire [            32:0] config_address,
    input  wire [`CONFIG_BITS-1:0] config_data,     // {record, valid, key}
    input  wire                    search,
    input  wire                    bank,
    input  wire [           255:0] key,
    output wire                    hit,
    output wire [ RECORD_BITS-1:0] record
);
    localparam WAYS = 4;
    localparam ROW_BITS = $clog2(ROWS);
    // The fractions of the square roots of 2, 3, 5, 7 and 11.
    localparam [319:0] SEED = {64'h510e527fade682d1, 64'ha54ff53a5f1d36f1, 64'h3c6ef372fe94f82b,
                               64'hbb67ae8584caa73b, 64'h6a09e667f3bcc908};

    function [ROW_BITS-1:0] hash(input [255:0] bits, input [1:0] way);
        `SHARED
        integer i;
        begin
            hash = 0;
            for (i = ROW_BITS - 1; i >= 0; i = i - 1) hash = {hash, ^(bits & SEED[16*way+i+:256])};
        end
    endfunction

    reg [255:0] key_reg;
    reg [RECORD_BITS:0] winner_reg;
    reg search_reg;

    assign {record, hit} = winner_reg;

    genvar w;
    generate
        for (w = 0; w < WAYS; w = w + 1) begin : way
            reg [RECORD_BITS+256:0] ram[0:2*ROWS-1];
            reg [RECORD_BITS+256:0] row_reg;

            always @(posedge config_clk)
                if (write && config_address[`CONFIG_PART] == w)
                    ram[{config_address[`CONFIG_BANK], config_address[ROW_BITS-1:0]}] <= config_data;

            always @(posedge clk) if (search) row_reg <= ram[{bank, hash(key, w)}];
        end
    endgenerate

    // Gives {record, hit}, or zero. A key is in one way at most.
    function [RECORD_BITS:0] found(input [RECORD_BITS+256:0] row);
        found = row[256] && row[255:0] == key_reg ? row[RECORD_BITS+256:256] : 0;
    endfunction

    always @(posedge clk) begin
        search_reg <= search;
        if (search) key_reg <= key;
        if (search_reg)
            winner_reg <= found(way[0].row_reg) | found(way[1].row_reg) |
                found(way[2].row_reg) | found(way[3].row_reg);
        else winner_reg[0] <= 0;
    end
endmodule
