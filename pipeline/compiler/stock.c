#include "pipeline/compiler/stock.h"

#include <epc/embed.h>

#include "lib/util.h"

EPC_EMBED(stock_built_in, "protocols/built-in.yaml");
EPC_EMBED(stock_ethernet, "protocols/ethernet.yaml");
EPC_EMBED(stock_vlan, "protocols/vlan.yaml");
EPC_EMBED(stock_llc, "protocols/llc.yaml");
EPC_EMBED(stock_mpls, "protocols/mpls.yaml");
EPC_EMBED(stock_arp, "protocols/arp.yaml");
EPC_EMBED(stock_ipv4, "protocols/ipv4.yaml");
EPC_EMBED(stock_ipv6, "protocols/ipv6.yaml");
EPC_EMBED(stock_ah, "protocols/ah.yaml");
EPC_EMBED(stock_icmp, "protocols/icmp.yaml");
EPC_EMBED(stock_icmpv6, "protocols/icmpv6.yaml");
EPC_EMBED(stock_tcp, "protocols/tcp.yaml");
EPC_EMBED(stock_udp, "protocols/udp.yaml");
EPC_EMBED(stock_gre, "protocols/gre.yaml");
EPC_EMBED(stock_vxlan, "protocols/vxlan.yaml");
EPC_EMBED(stock_geneve, "protocols/geneve.yaml");
EPC_EMBED(stock_ndn, "protocols/ndn.yaml");
EPC_EMBED(stock_trill, "protocols/trill.yaml");
EPC_EMBED(stock_fabricpath, "protocols/fabricpath.yaml");
EPC_EMBED(stock_xia, "protocols/xia.yaml");
EPC_EMBED(stock_paper, "protocols/paper.yaml");

const struct stock_file stock_files[] = {
    {"protocols/built-in.yaml", stock_built_in},
    {"protocols/ethernet.yaml", stock_ethernet},
    {"protocols/vlan.yaml", stock_vlan},
    {"protocols/llc.yaml", stock_llc},
    {"protocols/mpls.yaml", stock_mpls},
    {"protocols/arp.yaml", stock_arp},
    {"protocols/ipv4.yaml", stock_ipv4},
    {"protocols/ipv6.yaml", stock_ipv6},
    {"protocols/ah.yaml", stock_ah},
    {"protocols/icmp.yaml", stock_icmp},
    {"protocols/icmpv6.yaml", stock_icmpv6},
    {"protocols/tcp.yaml", stock_tcp},
    {"protocols/udp.yaml", stock_udp},
    {"protocols/gre.yaml", stock_gre},
    {"protocols/vxlan.yaml", stock_vxlan},
    {"protocols/geneve.yaml", stock_geneve},
    {"protocols/ndn.yaml", stock_ndn},
    {"protocols/trill.yaml", stock_trill},
    {"protocols/fabricpath.yaml", stock_fabricpath},
    {"protocols/xia.yaml", stock_xia},
    {"protocols/paper.yaml", stock_paper},
};

const size_t n_stock_files = ARRAY_SIZE(stock_files);
