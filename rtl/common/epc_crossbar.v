// Connects inputs to outputs a frame at a time, with no idle cycle between frames. It holds no
// words. An input's s_dest names its output, and must stay the same throughout a frame.
`default_nettype none

module epc_crossbar #(
    parameter WIDTH   = 8,
    parameter INPUTS  = 4,
    parameter OUTPUTS = 4
) (
    input  wire                     clk,
    input  wire                     rst,
    input  wire [ INPUTS*WIDTH-1:0] s_data,
    input  wire [     INPUTS*8-1:0] s_dest,
    input  wire [       INPUTS-1:0] s_last,
    input  wire [       INPUTS-1:0] s_valid,
    output reg  [       INPUTS-1:0] s_ready,
    output wire [OUTPUTS*WIDTH-1:0] m_data,
    output wire [      OUTPUTS-1:0] m_last,
    output wire [      OUTPUTS-1:0] m_valid,
    input  wire [      OUTPUTS-1:0] m_ready
);
    localparam BITS = INPUTS > 1 ? $clog2(INPUTS) : 1;

    wire [OUTPUTS*INPUTS-1:0] taken;

    genvar o, i;
    generate
        for (o = 0; o < OUTPUTS; o = o + 1) begin : outputs
            wire [INPUTS-1:0] requests;
            wire [WIDTH-1:0] words[0:INPUTS-1];
            wire [BITS-1:0] choice;
            reg [BITS-1:0] source_reg;
            reg held_reg;  // AXI4-Stream lets no word be withdrawn, so an offer binds too.
            wire [BITS-1:0] source = held_reg ? source_reg : choice;

            for (i = 0; i < INPUTS; i = i + 1) begin : inputs
                assign requests[i] = s_valid[i] && s_dest[8*i+:8] == o;
                assign words[i] = s_data[WIDTH*i+:WIDTH];
                assign taken[INPUTS*o+i] = requests[i] && source == i && m_ready[o];
            end

            epc_arbiter #(.COUNT(INPUTS), .BITS(BITS)) arbiter (
                .requests(requests), .previous(source_reg), .choice(choice)
            );

            assign m_data[WIDTH*o+:WIDTH] = words[source];
            assign m_last[o] = s_last[source];
            assign m_valid[o] = requests[source];

            always @(posedge clk) begin
                if (m_valid[o]) begin
                    source_reg <= source;
                    held_reg   <= !(m_ready[o] && m_last[o]);
                end
                if (rst) begin
                    source_reg <= 0;
                    held_reg   <= 0;
                end
            end
        end
    endgenerate

    integer n;
    always @* begin
        s_ready = 0;
        for (n = 0; n < OUTPUTS; n = n + 1) s_ready = s_ready | taken[INPUTS*n+:INPUTS];
    end
endmodule
