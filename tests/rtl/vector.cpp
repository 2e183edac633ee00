// Sends random frames through epc_vector_switch, with idle cycles and back-pressure, and compares
// what comes out with a switch that works on lists of bits. Prints the cycles that a frame costs.
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <random>
#include <vector>

#include "Vepc_vector_switch.h"

namespace
{

constexpr unsigned PORTS = PARAMETER_PORTS;
constexpr unsigned INDEX_BITS = 32 - __builtin_clz(PORTS - 1);
constexpr unsigned FLAG = 0xa;
constexpr unsigned ETHERNET_GAP = 20; // Bytes of preamble and silence between two frames.

using Bytes = std::vector<uint8_t>;
using Bits = std::deque<bool>;

std::mt19937 generator(1);

unsigned below(unsigned limit)
{
    return generator() % limit;
}

void check(bool holds, const char *what)
{
    if (!holds) {
        printf("failed: %s\n", what);
        exit(1);
    }
}

Bytes encode(unsigned flag, Bits address, const Bytes &payload)
{
    Bytes frame = {uint8_t(flag << 4 | address.size() >> 8), uint8_t(address.size())};

    while (address.size() % 8)
        address.push_front(false);
    for (size_t i = 0; i < address.size(); i++) {
        if (i % 8 == 0)
            frame.push_back(0);
        frame.back() = frame.back() << 1 | address[i];
    }
    frame.insert(frame.end(), payload.begin(), payload.end());
    return frame;
}

struct Bench {
    VerilatedContext context;
    Vepc_vector_switch dut{&context};
    std::deque<Bytes> waiting[PORTS];
    std::deque<Bytes> expected[PORTS][PORTS]; // By output, and then by input.
    size_t sent[PORTS] = {};
    Bytes received[PORTS];
    size_t outstanding = 0; // Frames that have yet to leave or to be dropped.
    size_t drops_due = 0;

    Bench()
    {
        dut.rst = 1;
        edge();
        dut.rst = 0;
    }

    void edge()
    {
        dut.eval();
        dut.clk = 1;
        dut.eval();
        dut.clk = 0;
    }

    void offer(unsigned input, unsigned flag, Bits address, const Bytes &payload)
    {
        Bytes frame = encode(flag, address, payload);
        bool is_good = flag == FLAG && address.size() >= INDEX_BITS && frame.size() > 4;
        unsigned output = 0;

        for (unsigned i = 0; is_good && i < INDEX_BITS; i++, address.pop_front())
            output = output << 1 | address.front();
        if (is_good && output < PORTS)
            expected[output][input].push_back(encode(FLAG, address, payload));
        else
            drops_due++;
        waiting[input].push_back(frame);
        outstanding++;
    }

    void arrive(unsigned output)
    {
        for (auto &queue : expected[output]) {
            if (!queue.empty() && queue.front() == received[output]) {
                queue.pop_front();
                received[output].clear();
                outstanding--;
                return;
            }
        }
        check(false, "a frame is the next that some input has for its output");
    }

    void drive(unsigned port, unsigned idle_percent)
    {
        if (dut.s_axis_tvalid >> port & 1 || waiting[port].empty() || below(100) < idle_percent)
            return;

        const Bytes &frame = waiting[port].front();
        bool is_last = sent[port] + 1 == frame.size();
        reinterpret_cast<uint8_t *>(&dut.s_axis_tdata)[port] = frame[sent[port]++];
        dut.s_axis_tlast = (dut.s_axis_tlast & ~(1 << port)) | is_last << port;
        dut.s_axis_tvalid |= 1 << port;
        if (is_last) {
            waiting[port].pop_front();
            sent[port] = 0;
        }
    }

    void cycle(unsigned idle_percent, unsigned busy_percent)
    {
        dut.m_axis_tready = 0;
        for (unsigned port = 0; port < PORTS; port++) {
            drive(port, idle_percent);
            dut.m_axis_tready |= (below(100) >= busy_percent) << port;
        }
        dut.eval();

        unsigned taken = dut.s_axis_tvalid & dut.s_axis_tready;
        for (unsigned port = 0; port < PORTS; port++) {
            if ((dut.m_axis_tvalid & dut.m_axis_tready) >> port & 1) {
                received[port].push_back(dut.m_axis_tdata >> 8 * port);
                if (dut.m_axis_tlast >> port & 1)
                    arrive(port);
            }
            if (dut.dropped >> port & 1) {
                check(drops_due--, "only bad frames are dropped");
                outstanding--;
            }
        }
        edge();
        dut.s_axis_tvalid &= ~taken;
    }

    size_t run(unsigned idle_percent, unsigned busy_percent)
    {
        size_t cycles = 0;

        for (; outstanding; cycles++) {
            check(cycles < 10000000, "every frame leaves");
            cycle(idle_percent, busy_percent);
        }
        return cycles;
    }
};

void offer_random_frame(Bench &bench, unsigned input)
{
    Bits address(below(10) ? below(40) : below(4096));
    Bytes payload(below(4) ? below(80) : below(1519));

    for (auto &&bit : address)
        bit = below(2);
    for (auto &byte : payload)
        byte = generator();
    bench.offer(input, below(20) ? FLAG : below(16), address, payload);
}

// Each input sends to its neighbour, so that no two want the same output.
double cycles_beyond_its_bytes(Bench &bench)
{
    constexpr unsigned FRAMES = 200, PAYLOAD = 60;

    for (unsigned input = 0; input < PORTS; input++) {
        Bits address(16);

        for (unsigned i = 0; i < INDEX_BITS; i++)
            address[i] = (input + 1) % PORTS >> (INDEX_BITS - 1 - i) & 1;
        for (unsigned i = 0; i < FRAMES; i++)
            bench.offer(input, FLAG, address, Bytes(PAYLOAD, i));
    }
    return double(bench.run(0, 0)) / FRAMES - (PAYLOAD + 4);
}

} // namespace

int main()
{
    Bench bench;

    for (unsigned idle_percent : {0, 30}) {
        for (unsigned busy_percent : {0, 30, 80}) {
            for (unsigned i = 0; i < 150 * PORTS; i++)
                offer_random_frame(bench, i % PORTS);
            bench.run(idle_percent, busy_percent);
        }
    }

    double extra = cycles_beyond_its_bytes(bench);
    check(extra < ETHERNET_GAP, "all ports keep up with Ethernet at once");
    printf("%.1f cycles for a frame beyond its bytes\n", extra);
}
