// Clocks a CXXRTL design that has `clk`, `rx` and `tx`, and plays the host's UART on those pins.

#include <cstddef>
#include <cstdint>
#include <deque>

#include "design.cc"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace {

// Time within a byte is counted in 1/65536 of a clock, so that any baud rate can be played.
constexpr int64_t CLOCK = 1 << 16;

struct Harness {
    cxxrtl_design::p_top top;
    bool one_pass;  // CXXRTL found an order in which one evaluation settles all logic
    int64_t bit_time;
    std::deque<uint8_t> to_send;
    uint32_t sending = 0;  // the bits still to go out, above them a marker
    int64_t send_wait = 0;
    uint32_t receiving = 0;
    int receive_left = 0;
    int64_t receive_wait = 0;

    bool next_level() {
        if (send_wait <= 0) {
            sending >>= 1;
            if (sending <= 1 && !to_send.empty()) {
                sending = 0x600 | to_send.front() << 1;
                to_send.pop_front();
            }
            send_wait += bit_time;
        }
        send_wait -= CLOCK;
        return sending <= 1 || sending & 1;
    }

    // True when `receiving` holds a whole byte.
    bool hear(bool level) {
        if (receive_left == 0) {
            if (!level) {
                receive_left = 9;
                receive_wait = bit_time * 3 / 2 - CLOCK;
            }
            return false;
        }
        if ((receive_wait -= CLOCK) > 0) return false;
        receive_wait += bit_time;
        if (--receive_left == 0) return level;
        receiving = (receiving >> 1 | level << 7) & 0xFF;
        return false;
    }
};

}  // namespace

EXPORT Harness *harness_new(int64_t bit_time) {
    auto *harness = new Harness;
    harness->bit_time = bit_time;
    harness->top.p_rx.set(true);
    harness->one_pass = harness->top.eval();
    harness->top.step();
    return harness;
}

EXPORT void harness_free(Harness *harness) { delete harness; }

EXPORT size_t harness_send(Harness *harness, const uint8_t *data, size_t size) {
    harness->to_send.insert(harness->to_send.end(), data, data + size);
    return harness->to_send.size();
}

// Runs `clocks` clocks, and returns how many bytes it put in `out`.
EXPORT size_t harness_run(Harness *harness, size_t clocks, uint8_t *out) {
    auto &top = harness->top;
    size_t count = 0;
    while (clocks--) {
        top.p_rx.set(harness->next_level());
        if (harness->one_pass) {
            top.prev_p_clk.set(false);
            top.p_clk.set(true);
            top.eval();
            top.commit();
        } else {
            for (bool level : {false, true}) {
                top.p_clk.set(level);
                top.step();
            }
        }
        if (harness->hear(top.p_tx.get<bool>())) out[count++] = harness->receiving;
    }
    return count;
}
