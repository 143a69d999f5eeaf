/* Reading a neuroadc chip, or a board that stands in for one. C99, with no library and no heap. */
#ifndef NEUROADC_READER_H
#define NEUROADC_READER_H

#include "neuroadc_readout.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    /* Yours. Lower cs_n, exchange `count` bytes in SPI mode 0 or 3, top bit first, raise cs_n. */
    void (*transfer)(void *context, const uint8_t *sent, uint8_t *received, size_t count);
    void *context;
    /* Ours. Frames missed since the first one that was read, by overrun or by a bad CRC. */
    uint32_t lost;
    int32_t expected;
} neuroadc_reader;

typedef struct {
    uint8_t address; /* a NEUROADC_ADDRESS_... */
    uint32_t value;
} neuroadc_setting;

/* Whether the chip answers, and is the one that neuroadc_readout.h describes. Call it first. */
int neuroadc_open(neuroadc_reader *reader);

/* The oldest frame, or NEUROADC_EMPTY. Call it while data_ready is high. */
neuroadc_result neuroadc_read(neuroadc_reader *reader, neuroadc_frame *frame);

/* Stop the chip, drop its frames, write `count` settings, and start it from frame 0.
 * Gives whether the chip followed. */
int neuroadc_restart(neuroadc_reader *reader, const neuroadc_setting *settings, size_t count);

#ifdef __cplusplus
}
#endif

#endif
