/* Any OpenFlow messages from up to four switches, to the real controller with hop_by_hop. The first
 * three have shaken hands when their script begins. */
#include <stdlib.h>

#include "controller/openflow/encode.h"
#include "tests/fuzz/rig/daemon.h"

#define SOCKET "openflow.sock"
#define N_GREETED 3
#define N_PORTS 3
#define PORT_SIZE 64

static int start(void)
{
    return daemon_main((const char *[]){"epc-controller", "--run-dir", daemon_path("."),
                                        "--log-level", "error", "--app", "hop_by_hop", "--openflow",
                                        daemon_path(SOCKET), NULL});
}

static uint32_t last_xid(const struct peer *peer)
{
    struct wire_reader reader = {.data = peer->heard, .size = peer->n_heard};
    uint32_t xid = 0;

    while (wire_take(&reader, 2)) {
        size_t size = wire_get(&reader, 2);

        xid = wire_get(&reader, 4);
        if (!wire_take(&reader, size - OFP_HEADER_SIZE))
            break;
    }
    return xid;
}

static void put(struct peer *peer, uint8_t type, uint32_t xid, struct of_bytes body)
{
    OF_WRITER(message, OFP_MAX_MESSAGE);

    wire_put(&message, OFP_VERSION << 8 | type, 2);
    wire_put(&message, OFP_HEADER_SIZE + body.size, 2);
    wire_put(&message, xid ? xid : last_xid(peer), 4);
    if (body.size)
        wire_put_bytes(&message, body.data, body.size);
    peer_send(peer, message.data, message.position);
}

static void open_peer(struct peer *peer)
{
    const uint8_t features[24] = {[7] = peer->index + 1};
    uint8_t ports[8 + N_PORTS * PORT_SIZE] = {[1] = OFPMP_PORT_DESC};
    const uint8_t flows[8] = {[1] = OFPMP_FLOW};
    const uint8_t refusal[4] = {[1] = 1};

    peer_connect(peer, SOCKET);
    if (peer->index >= N_GREETED)
        return;
    for (unsigned i = 0; i < N_PORTS; i++)
        ports[8 + i * PORT_SIZE + 3] = i + 1;
    put(peer, OFPT_HELLO, 0, (struct of_bytes){0});
    put(peer, OFPT_FEATURES_REPLY, 0, (struct of_bytes){features, sizeof features});
    put(peer, OFPT_ERROR, 0, (struct of_bytes){refusal, sizeof refusal}); /* No description, */
    put(peer, OFPT_ERROR, 0, (struct of_bytes){refusal, sizeof refusal}); /* and no groups. */
    put(peer, OFPT_MULTIPART_REPLY, 0, (struct of_bytes){flows, sizeof flows});
    put(peer, OFPT_MULTIPART_REPLY, 0, (struct of_bytes){ports, sizeof ports});
    put(peer, OFPT_BARRIER_REPLY, 0, (struct of_bytes){0});
}

static void send_step(struct peer *peer, const Fuzz__Step *step)
{
    if (step->act_case == FUZZ__STEP__ACT_OPENFLOW)
        put(peer, step->openflow->type, step->openflow->xid,
            (struct of_bytes){step->openflow->body.data, step->openflow->body.len});
}

const struct daemon_target daemon_target = {N_GREETED + 1, start, open_peer, send_step};
