/* The frames that benchmarks send: UDP from h1, to the MAC address of the router s1. */
#ifndef LAB_MEASURE_FRAMES_H
#define LAB_MEASURE_FRAMES_H

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <stdint.h>
#include <string.h>

#define FRAMES_MIN_SIZE ETH_ZLEN /* 64 bytes on a wire. */

/* Writes the headers of a frame of 'size' bytes. */
static inline void frames_write(uint8_t *frame, size_t size, uint32_t destination)
{
    static const uint8_t headers[] = {
        0x0e, 0, 0, 0, 0, 1, 2, 0, 0,  0,  0, 1, 0x08, 0x00,                   /* Ethernet */
        0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 10,   0,    0, 1, 0, 0, 0, 0, /* IPv4 */
        0,    9, 0, 9, 0, 0, 0, 0,                                             /* UDP */
    };
    uint32_t length = size - ETH_HLEN;
    uint32_t sum =
        0x4500 + 0x4011 + 0x0a00 + 0x0001 + length + (destination >> 16) + (destination & 0xffff);

    sum = (sum >> 16) + (sum & 0xffff);
    sum += sum >> 16;
    memcpy(frame, headers, sizeof headers);
    memcpy(frame + 16, &(uint16_t){htons(length)}, 2);
    memcpy(frame + 24, &(uint16_t){htons(~sum)}, 2);
    memcpy(frame + 30, &(uint32_t){htonl(destination)}, 4);
    memcpy(frame + 38, &(uint16_t){htons(length - 20)}, 2);
}

#endif
