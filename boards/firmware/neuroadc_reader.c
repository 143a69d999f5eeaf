#include "neuroadc_reader.h"

enum { TRIES = 100 };

static int holds(neuroadc_reader *reader, uint8_t address, uint32_t mask, uint32_t wanted) {
    uint8_t sent[NEUROADC_REGISTER_BYTES], received[NEUROADC_REGISTER_BYTES];
    uint32_t value;
    neuroadc_read_command(sent, address);
    reader->transfer(reader->context, sent, received, sizeof sent);
    return neuroadc_decode_register(received, &value) == NEUROADC_OK && (value & mask) == wanted;
}

static int set(neuroadc_reader *reader, uint8_t address, uint32_t value) {
    uint8_t sent[NEUROADC_REGISTER_BYTES], received[NEUROADC_REGISTER_BYTES];
    neuroadc_write_command(sent, address, value);
    reader->transfer(reader->context, sent, received, sizeof sent);
    return holds(reader, address, UINT32_MAX, value);
}

static int set_running(neuroadc_reader *reader, uint32_t run) {
    const uint32_t status = run ? NEUROADC_STATUS_RUNNING : 0u;
    for (int tries = 0; tries < TRIES; tries++)
        if (set(reader, NEUROADC_ADDRESS_RUN, run) &&
            holds(reader, NEUROADC_ADDRESS_STATUS, NEUROADC_STATUS_RUNNING, status))
            return 1;
    return 0;
}

int neuroadc_open(neuroadc_reader *reader) {
    reader->lost = 0;
    reader->expected = -1;
    return holds(reader, NEUROADC_ADDRESS_IDENTITY, UINT32_MAX, NEUROADC_DEFAULT_IDENTITY);
}

neuroadc_result neuroadc_read(neuroadc_reader *reader, neuroadc_frame *frame) {
    static const uint8_t zeros[NEUROADC_FRAME_BYTES] = {0};
    uint8_t received[NEUROADC_FRAME_BYTES];
    reader->transfer(reader->context, zeros, received, sizeof received);
    const neuroadc_result result = neuroadc_decode_frame(received, frame);
    if (result == NEUROADC_OK) {
        if (reader->expected >= 0) reader->lost += (uint16_t)(frame->counter - reader->expected);
        reader->expected = (uint16_t)(frame->counter + 1u);
    }
    return result;
}

int neuroadc_restart(neuroadc_reader *reader, const neuroadc_setting *settings, size_t count) {
    neuroadc_frame frame;
    if (!set_running(reader, 0)) return 0;
    for (int waiting = 0; waiting < NEUROADC_FIFO_FRAMES; waiting++) neuroadc_read(reader, &frame);
    for (size_t n = 0; n < count; n++)
        if (!set(reader, settings[n].address, settings[n].value)) return 0;
    reader->lost = 0;
    reader->expected = 0;
    return set_running(reader, 1);
}
