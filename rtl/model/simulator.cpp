// Puts Verilator's model of epc_core behind the interface of agent/datapath/fpga/pins.h.
#include <cstring>

#include "Vepc_core.h"
#include "agent/datapath/fpga/pins.h"

#ifndef PARAMETER_LANES
#define PARAMETER_LANES 1
#endif

namespace
{

constexpr unsigned LANES = PARAMETER_LANES;
constexpr size_t WORD = sizeof(Vepc_core::s_axis_tdata) / LANES;

struct Circuit {
    VerilatedContext context;
    Vepc_core core;

    // Left to itself, a context starts a thread for each processor.
    Circuit() : core((context.threads(1), &context))
    {
    }
};

// Verilator keeps a signal of any width as a little-endian number.
template <typename Signal> uint8_t *bytes(Signal &signal)
{
    return reinterpret_cast<uint8_t *>(&signal);
}

void edge(Vepc_core &core)
{
    core.clk = 1;
    core.config_clk = core.s_axil_bvalid;
    core.eval();
    core.clk = core.config_clk = 0;
}

void *create()
{
    auto *circuit = new Circuit;

    circuit->core.rst = 1;
    circuit->core.s_axil_bready = 1;
    circuit->core.s_axil_rready = 1;
    for (int i = 0; i < 4; i++) {
        circuit->core.eval();
        edge(circuit->core);
    }
    circuit->core.rst = 0;
    return circuit;
}

void destroy(void *circuit)
{
    delete static_cast<Circuit *>(circuit);
}

void apply_stream(Vepc_core &core, unsigned lane, const stream_pins &in)
{
    uint8_t *keep = bytes(core.s_axis_tkeep) + lane * WORD / 8;

    memcpy(bytes(core.s_axis_tdata) + lane * WORD, in.data, WORD);
    memset(keep, 0, WORD / 8);
    memset(keep, 0xff, in.size / 8);
    if (in.size % 8)
        keep[in.size / 8] = (1 << in.size % 8) - 1;
    bytes(core.s_axis_tid)[lane] = in.port;
    core.s_axis_tlast |= in.last << lane;
    core.s_axis_tvalid |= 1 << lane;
}

void note_stream(Vepc_core &core, unsigned lane, stream_pins &out)
{
    const uint8_t *keep = bytes(core.m_axis_tkeep) + lane * WORD / 8;

    memcpy(out.data, bytes(core.m_axis_tdata) + lane * WORD, WORD);
    out.size = 0;
    for (size_t i = 0; i < WORD / 8; i++)
        out.size += keep[i] == 0xff ? 8 : __builtin_popcount(keep[i]);
    out.port = bytes(core.m_axis_tdest)[lane];
    out.last = core.m_axis_tlast >> lane & 1;
}

void cycle(void *circuit, struct pins *pins)
{
    Vepc_core &core = static_cast<Circuit *>(circuit)->core;

    core.s_axis_tvalid = core.s_axis_tlast = core.m_axis_tready = 0;
    for (unsigned lane = 0; lane < LANES; lane++) {
        if (pins->in[lane].valid)
            apply_stream(core, lane, pins->in[lane]);
        core.m_axis_tready |= pins->out[lane].ready << lane;
    }
    core.port_paused = pins->paused;
    core.s_axil_awaddr = pins->write.address;
    core.s_axil_wdata = pins->write.data;
    core.s_axil_awvalid = core.s_axil_wvalid = pins->write.valid;
    core.s_axil_araddr = pins->read.address;
    core.s_axil_arvalid = pins->read.valid;
    core.eval();

    for (unsigned lane = 0; lane < LANES; lane++) {
        pins->in[lane].ready = core.s_axis_tready >> lane & 1;
        pins->out[lane].valid = core.m_axis_tvalid >> lane & 1;
        if (pins->out[lane].valid)
            note_stream(core, lane, pins->out[lane]);
    }
    pins->write.ready = core.s_axil_awready && core.s_axil_wready;
    pins->read.ready = core.s_axil_arready;
    edge(core);
    pins->write.answered = core.s_axil_bvalid;
    pins->read.answered = core.s_axil_rvalid;
    pins->read.data = core.s_axil_rdata;
    pins->irq = core.irq;
    pins->busy = core.busy;
}

} // namespace

extern "C" __attribute__((visibility("default")))
const struct simulator epc_simulator = {PINS_VERSION, create, destroy, cycle};
