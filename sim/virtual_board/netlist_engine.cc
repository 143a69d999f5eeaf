// Runs a netlist of gates, flip-flops and memories on one clock. To uart_harness.cc it looks
// like a CXXRTL design. While little happens, only logic whose inputs have changed is evaluated.
//
// `tables.inc` holds the number of nets and the nets of rx and tx, then four lists. Each list, like
// each bus, starts with its length.
//   memories     the words
//   logic        causes first: a truth table, three inputs and the output; or -1, a memory, the
//                address bus and the data bus that is read
//   flip-flops   input, output, first value
//   write ports  a memory, then the buses of address, data and bit enables

#include <algorithm>
#include <cstdint>
#include <vector>

namespace cxxrtl_design {

static const int32_t TABLES[] = {
#include "tables.inc"
};

class p_top {
    using Record = const int32_t *;
    std::vector<uint8_t> levels, sampled;
    std::vector<std::vector<int32_t>> memories;
    std::vector<Record> logic, writes;
    Record flops;
    // The places in `logic` that read each net, and each memory; and a bit for each that is stale.
    std::vector<std::vector<uint32_t>> net_readers, memory_readers;
    std::vector<uint64_t> stale;
    size_t changes = 0;  // of nets, in this clock

    static Record after(Record bus) { return bus + 1 + bus[0]; }

    uint32_t read(Record bus) const {
        uint32_t word = 0;
        for (int bit = 0; bit < bus[0]; bit++) word |= uint32_t(levels[bus[1 + bit]]) << bit;
        return word;
    }

    void wake(const std::vector<uint32_t> &readers) {
        for (uint32_t place : readers) stale[place >> 6] |= uint64_t(1) << (place & 63);
    }

    void drive(int32_t net, uint8_t level) {
        if (levels[net] == level) return;
        levels[net] = level;
        changes++;
        wake(net_readers[net]);
    }

    static uint8_t gate(Record r, const uint8_t *nets) {
        return r[0] >> (nets[r[1]] | nets[r[2]] << 1 | nets[r[3]] << 2) & 1;
    }

    void evaluate(Record r) {
        if (r[0] >= 0) return drive(r[4], gate(r, levels.data()));
        const auto &words = memories[r[1]];
        int32_t word = words[read(r + 2) % words.size()];
        Record data = after(r + 2);
        for (int bit = 0; bit < data[0]; bit++) drive(data[1 + bit], word >> bit & 1);
    }

    void settle() {
        for (size_t group = 0; group < stale.size(); group++)
            while (uint64_t bits = stale[group]) {
                stale[group] = bits & (bits - 1);
                evaluate(logic[64 * group + __builtin_ctzll(bits)]);
            }
    }

    // As `settle`, but with no branch to mispredict, which is faster when much has changed.
    void sweep() {
        uint8_t *nets = levels.data();
        size_t count = 0;
        for (Record r : logic) {
            if (r[0] < 0) {
                evaluate(r);
                continue;
            }
            uint8_t level = gate(r, nets);
            count += level ^ nets[r[4]];
            nets[r[4]] = level;
        }
        changes += count;
        std::fill(stale.begin(), stale.end(), 0);
    }

    void rising_edge() {
        for (Record r : writes) {
            Record data = after(r + 1);
            if (uint32_t enable = read(after(data))) {
                auto &words = memories[r[0]];
                int32_t &word = words[read(r + 1) % words.size()];
                word = (word & ~enable) | (read(data) & enable);
                wake(memory_readers[r[0]]);
            }
        }
        for (size_t n = 0; n < sampled.size(); n++) sampled[n] = levels[flops[3 * n]];
        for (size_t n = 0; n < sampled.size(); n++) drive(flops[3 * n + 1], sampled[n]);
    }

  public:
    struct Pin {
        bool level = false;
        void set(bool high) { level = high; }
        template <class T> T get() const { return level; }
    } p_clk, prev_p_clk, p_rx, p_tx;

    p_top() : levels(TABLES[0]), net_readers(TABLES[0]) {
        Record r = TABLES + 3;
        for (int left = *r++; left--; r = after(r)) memories.emplace_back(r + 1, after(r));
        memory_readers.resize(memories.size());
        logic.resize(*r++);
        stale.resize(logic.size() / 64 + 1);
        for (uint32_t place = 0; place < logic.size(); place++) {
            logic[place] = r;
            wake({place});
            bool table = r[0] >= 0;
            if (!table) memory_readers[r[1]].push_back(place);
            for (Record net = r + (table ? 1 : 3); net < (table ? r + 4 : after(r + 2)); net++)
                net_readers[*net].push_back(place);
            r = table ? r + 5 : after(after(r + 2));
        }
        sampled.resize(*r++);
        flops = r;
        for (size_t n = 0; n < sampled.size(); n++, r += 3) levels[r[1]] = r[2];
        for (int left = *r++; left--; r = after(after(after(r + 1)))) writes.push_back(r);
        levels[1] = 1;
    }

    bool eval() {
        drive(TABLES[1], p_rx.level);
        settle();
        if (p_clk.level && !prev_p_clk.level) {
            bool busy = changes > logic.size() / 24;
            changes = 0;
            rising_edge();
            busy ? sweep() : settle();
        }
        p_tx.level = levels[TABLES[2]];
        return true;
    }

    void commit() { prev_p_clk = p_clk; }

    void step() {
        eval();
        commit();
    }
};

}  // namespace cxxrtl_design
