// The AXI4-Lite registers, which docs/fpga.md lists, and the records of the ports. Accesses are
// 32 bits wide. A memory is written by filling DATA and then writing its address to STORE.
`default_nettype none
`include "epc_formats.vh"

module epc_registers #(
    parameter DATA_WIDTH = 1024,
    parameter PORTS      = 32
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire [            11:0] s_axil_awaddr,
    input  wire                    s_axil_awvalid,
    output wire                    s_axil_awready,
    input  wire [            31:0] s_axil_wdata,
    input  wire                    s_axil_wvalid,
    output wire                    s_axil_wready,
    output reg                     s_axil_bvalid,
    input  wire                    s_axil_bready,
    input  wire [            11:0] s_axil_araddr,
    input  wire                    s_axil_arvalid,
    output wire                    s_axil_arready,
    output reg  [            31:0] s_axil_rdata,
    output reg                     s_axil_rvalid,
    input  wire                    s_axil_rready,
    input  wire [          1023:0] capabilities,
    input  wire [             1:0] banks_in_use,
    input  wire                    busy,
    input  wire [           127:0] counter,
    output reg                     bank,
    output reg  [            32:0] config_address,
    output reg  [`CONFIG_BITS-1:0] config_data,
    output reg  [  `NODE_BITS-1:0] node,
    output reg                     send_valid,
    output reg  [  DATA_WIDTH-1:0] send_data,
    output reg  [            31:0] send_side,
    input  wire                    send_has_room,
    input  wire                    receive_valid,
    input  wire [  DATA_WIDTH-1:0] receive_data,
    input  wire [            31:0] receive_side,
    output wire                    receive_ready
);
    localparam [11:0] BANK = 12'h080, STATUS = 12'h084, STORE = 12'h088, SEND = 12'h08c,
        RECEIVE = 12'h090, COUNTER = 12'h0a0;
    localparam [3:0] DATA_PAGE = 1, SEND_PAGE = 2, RECEIVE_PAGE = 3;
    localparam NODE_ID_ROW = 64;

    // Memories are zero when the FPGA has been configured, and a reset does not clear them.
    reg written_reg = 0;

    wire writes = s_axil_awvalid && s_axil_wvalid && (!s_axil_bvalid || s_axil_bready);

    assign s_axil_awready = writes;
    assign s_axil_wready = writes;
    assign s_axil_arready = (!s_axil_rvalid || s_axil_rready) && !config_address[`CONFIG_VALID];
    assign receive_ready = writes && s_axil_awaddr == RECEIVE;

    always @(posedge clk) begin : write
        integer i;

        s_axil_bvalid <= writes || (s_axil_bvalid && !s_axil_bready);
        config_address[`CONFIG_VALID] <= writes && s_axil_awaddr == STORE;
        send_valid <= writes && s_axil_awaddr == SEND;
        if (writes) begin
            if (s_axil_awaddr == BANK) bank <= s_axil_wdata[0];
            if (s_axil_awaddr == STORE) config_address[31:0] <= s_axil_wdata;
            if (s_axil_awaddr == STORE) written_reg <= 1;
            if (s_axil_awaddr == SEND) send_side <= s_axil_wdata;
            for (i = 0; i < `CONFIG_BITS / 32; i = i + 1)
                if (s_axil_awaddr[11:2] == 64 * DATA_PAGE + i) config_data[32*i+:32] <= s_axil_wdata;
            for (i = 0; i < DATA_WIDTH / 32; i = i + 1)
                if (s_axil_awaddr[11:2] == 64 * SEND_PAGE + i) send_data[32*i+:32] <= s_axil_wdata;
        end
        if (rst) begin
            s_axil_bvalid <= 0;
            config_address[`CONFIG_VALID] <= 0;
            send_valid <= 0;
            send_side <= 0;
            bank <= 0;
        end
    end

    always @(posedge clk) begin : describe_node
        integer p;

        if (`CONFIG_IS(config_address, `UNIT_NODE, `MEMORY_PROGRAM)) begin
            if (config_address[`CONFIG_ROW] == NODE_ID_ROW) node[`NODE_ID] <= config_data[63:0];
            for (p = 0; p < PORTS; p = p + 1)
                if (config_address[`CONFIG_ROW] == p) begin
                    node[64+32*p+:32] <= config_data[31:0];
                    node[64+32*PORTS+8*p+:8] <= config_data[39:32];
                end
        end
        if (rst) node[`NODE_FLAGS] <= 0;
    end

    always @(posedge clk) begin
        if (s_axil_rready || rst) s_axil_rvalid <= 0;
        if (s_axil_arvalid && s_axil_arready && !rst) begin
            s_axil_rvalid <= 1;
            if (s_axil_araddr < BANK) s_axil_rdata <= capabilities[{s_axil_araddr[6:2], 5'd0}+:32];
            else if (s_axil_araddr == BANK) s_axil_rdata <= bank;
            else if (s_axil_araddr == STATUS)
                s_axil_rdata <= {busy, send_has_room, receive_valid, written_reg, banks_in_use};
            else if (s_axil_araddr == SEND) s_axil_rdata <= send_side;
            else if (s_axil_araddr == RECEIVE) s_axil_rdata <= receive_side;
            else if (s_axil_araddr[11:4] == COUNTER[11:4])
                s_axil_rdata <= counter[{s_axil_araddr[3:2], 5'd0}+:32];
            else if (s_axil_araddr[11:8] == RECEIVE_PAGE && s_axil_araddr[7:0] < DATA_WIDTH / 8)
                s_axil_rdata <= receive_data[{s_axil_araddr[7:2], 5'd0}+:32];
            else s_axil_rdata <= 0;
        end
    end
endmodule
