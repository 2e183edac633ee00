#include "pipeline/compiler/stock.h"

#include <epc/embed.h>

#include "lib/util.h"

EPC_EMBED(stock_built_in, "protocols/built-in.yaml");
EPC_EMBED(stock_ethernet, "protocols/ethernet.yaml");
EPC_EMBED(stock_vlan, "protocols/vlan.yaml");
EPC_EMBED(stock_arp, "protocols/arp.yaml");
EPC_EMBED(stock_ipv4, "protocols/ipv4.yaml");
EPC_EMBED(stock_ipv6, "protocols/ipv6.yaml");
EPC_EMBED(stock_icmp, "protocols/icmp.yaml");
EPC_EMBED(stock_icmpv6, "protocols/icmpv6.yaml");
EPC_EMBED(stock_tcp, "protocols/tcp.yaml");
EPC_EMBED(stock_udp, "protocols/udp.yaml");

const struct stock_file stock_files[] = {
    {"protocols/built-in.yaml", stock_built_in}, {"protocols/ethernet.yaml", stock_ethernet},
    {"protocols/vlan.yaml", stock_vlan},         {"protocols/arp.yaml", stock_arp},
    {"protocols/ipv4.yaml", stock_ipv4},         {"protocols/ipv6.yaml", stock_ipv6},
    {"protocols/icmp.yaml", stock_icmp},         {"protocols/icmpv6.yaml", stock_icmpv6},
    {"protocols/tcp.yaml", stock_tcp},           {"protocols/udp.yaml", stock_udp},
};

const size_t n_stock_files = ARRAY_SIZE(stock_files);
