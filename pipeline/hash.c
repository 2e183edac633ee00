#include "pipeline/hash.h"

#include <endian.h>
#include <string.h>

static uint32_t crc_of_byte[256];

__attribute__((constructor)) static void fill_crc_table(void)
{
    for (uint32_t byte = 0; byte < ARRAY_SIZE(crc_of_byte); byte++) {
        uint32_t crc = byte;

        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? HASH_CRC32_POLYNOMIAL : 0);
        crc_of_byte[byte] = crc;
    }
}

static uint32_t crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < size; i++)
        crc = crc >> 8 ^ crc_of_byte[(crc ^ bytes[i]) & 0xff];
    return ~crc;
}

static uint64_t mix(const uint8_t *bytes, size_t size)
{
    uint64_t hash = 0;

    for (size_t start = 0; start < size; start += sizeof hash) {
        uint64_t word = 0;

        memcpy(&word, bytes + start, MIN(sizeof word, size - start));
        hash = hash_mix(hash, le64toh(word));
    }
    return hash_mix(hash, size);
}

static uint16_t fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum;
}

static uint16_t internet(const uint8_t *bytes, size_t size)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? bytes[i] : bytes[i] << 8;
    return ~fold(sum);
}

uint64_t hash_compute(Pb__Algorithm algorithm, const uint8_t *bytes, size_t size)
{
    if (algorithm == PB__ALGORITHM__ALGORITHM_MIX)
        return mix(bytes, size);
    return algorithm == PB__ALGORITHM__ALGORITHM_CRC32 ? crc32(bytes, size) : internet(bytes, size);
}

uint16_t hash_adjust(const Pb__Adjust *adjust, uint16_t checksum, uint64_t before, uint64_t after,
                     bool is_unfinished)
{
    /* Never 0, so that a sum of zero always comes out as 0xffff, as it does in Linux. */
    uint32_t change = 2 * 0xffff - fold(before) + fold(after);

    if (is_unfinished)
        return adjust->in_pseudo_header ? fold(checksum + change) : checksum;
    if (adjust->zero_is_none && !checksum)
        return 0;
    checksum = ~fold((uint16_t)~checksum + change);
    return adjust->zero_is_none && !checksum ? 0xffff : checksum;
}
