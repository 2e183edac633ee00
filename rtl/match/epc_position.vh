// The registers of a step or an editor, which has `instructions` and the task `execute`.
/* verilator no_inline_module */
wire [15:0] next = s_state[`STATE_NEXT];

always @(posedge config_clk)
    if (`CONFIG_IS(config_address, unit, `MEMORY_PROGRAM))
        instructions[{config_address[`CONFIG_BANK], config_address[3:0]}] <= config_data;

always @(posedge clk) begin : run
    reg [`WINDOW_BITS-1:0] window;
    reg [`STATE_BITS-1:0] state;

    m_valid <= s_valid && !rst;
    if (s_valid) begin
        if (next[`NEXT_UNIT] == unit) begin
            execute(instructions[{s_state[`STATE_BANK], next[`NEXT_ROW]}], node, s_window,
                    s_state, window, state);
            m_window <= window;
            m_state  <= state;
        end else begin
            m_window <= s_window;
            m_state  <= s_state;
        end
    end
end
