#include "agent/datapath/checksum.h"

#include <arpa/inet.h>
#include <string.h>

uint16_t checksum_fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum;
}

/* The sum does not depend on byte order, so this adds native words and swaps once. */
uint16_t checksum_sum(const uint8_t *data, size_t size)
{
    uint32_t words[4];
    uint64_t sum = 0;

    for (; size >= sizeof words; data += sizeof words, size -= sizeof words) {
        memcpy(words, data, sizeof words);
        sum += (uint64_t)words[0] + words[1] + words[2] + words[3];
    }
    memset(words, 0, sizeof words);
    memcpy(words, data, size);
    sum += (uint64_t)words[0] + words[1] + words[2] + words[3];
    return ntohs(checksum_fold(sum));
}
