// Round robin: picks the first requester after the previous one.
`default_nettype none

module epc_arbiter #(
    parameter COUNT = 4,
    parameter BITS  = 2
) (
    input  wire [COUNT-1:0] requests,
    input  wire [ BITS-1:0] previous,
    output reg  [ BITS-1:0] choice
);
    wire [COUNT-1:0] later = requests & ({COUNT{1'b1}} << previous << 1);
    wire [COUNT-1:0] candidates = later != 0 ? later : requests;

    integer i;
    always @* begin
        choice = 0;
        i = 0;
        if (candidates != 0) for (i = COUNT - 1; i >= 0; i = i - 1) if (candidates[i]) choice = i;
    end
endmodule
