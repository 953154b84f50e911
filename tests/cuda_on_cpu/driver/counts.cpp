// A counted kernel's threads each leave a trace. A warp's traces are then replayed in step.
#include "counts.hpp"

#include <algorithm>
#include <deque>
#include <unordered_map>
#include <utility>

#include "machine.hpp"

namespace counts {

constexpr int LANES = 32, SECTOR = 32;
// An RTX 3070's two caches, shared among the threads that it holds.
constexpr int CACHE_BYTES_A_THREAD = 256;

// An event is the address of a basic block's Cost, or a sector's number with these flags.
using Event = unsigned long long;
constexpr Event ACCESS = 1ull << 62, WRITE = 1ull << 61, END = ACCESS - 1;

struct Cost {
    int float64, float32, special;
};

struct Sector {
    long long block = -1, fetched = 0;
    bool written = false;
};

auto& launches = *new std::deque<Launch>;
Launch* launch;
std::vector<Event> traces[LANES], *trace;  // null outside a kernel
std::vector<Work> warps;
std::unordered_map<Event, Sector> sectors;
long long block, fetches, capacity;

void note(const void* address, Event flags) {
    if (trace && owner(address) >= 0) trace->push_back((Event)address / SECTOR | flags);
}

// Each block keeps the sectors that it fetched last. What another block has read is a shared table.
void touch(Event event) {
    Sector& sector = sectors[event & ~WRITE];
    const bool write = event & WRITE, own = sector.block == block;
    if (!write && !own && sector.block >= 0 && !sector.written) return;
    const bool cached = own && fetches - sector.fetched < capacity;
    if (!cached) sector = {block, ++fetches};
    if (write ? !std::exchange(sector.written, true) : !cached) launch->total.bytes += SECTOR;
}

// Returns how many accesses stand before a lane's next basic block.
long long pass_accesses(const Event*& next) {
    const Event* first = next;
    while (*next & ACCESS) touch(*next++);
    return next - first;
}

}  // namespace counts

Launch* record_launch(const std::string& name, long long threads) {
    if (!emulator_counted_build) return nullptr;
    Launch& launch = counts::launches.emplace_back(Launch{{}, threads});
    name.copy(launch.name, sizeof launch.name - 1);
    return &launch;
}

void count_block(Launch* launch, int threads) {
    if (launch != std::exchange(counts::launch, launch)) counts::sectors.clear();
    counts::warps.assign((threads + counts::LANES - 1) / counts::LANES, {});
    counts::capacity = threads * counts::CACHE_BYTES_A_THREAD / counts::SECTOR;
    counts::block++;
}

void count_thread(int thread) { counts::trace = counts::traces + thread % counts::LANES; }

// The lanes that are furthest behind in the code go first, so lanes that parted meet again.
void count_warp(int warp) {
    counts::trace = nullptr;
    if (!counts::launch) return;
    using counts::Event, counts::END, counts::LANES;
    Work added{};
    const Event* next[LANES];
    for (int lane = 0; lane < LANES; ++lane) {
        counts::traces[lane].push_back(END);
        next[lane] = counts::traces[lane].data();
        added.accesses = std::max(added.accesses, counts::pass_accesses(next[lane]));
    }
    while (true) {
        Event first = END;
        for (const Event* event : next) first = std::min(first, *event);
        if (first == END) break;
        long long accesses = 0;
        for (const Event*& event : next)
            if (*event == first) accesses = std::max(accesses, counts::pass_accesses(++event));
        const auto& cost = *(const counts::Cost*)first;
        added.float64 += cost.float64, added.float32 += cost.float32;
        added.special += cost.special, added.accesses += accesses;
    }
    for (auto& trace : counts::traces) trace.clear();
    for (auto field : {&Work::float64, &Work::float32, &Work::special, &Work::accesses}) {
        counts::launch->total.*field += LANES * added.*field;
        long long& most = counts::launch->busiest.*field;
        most = std::max(most, counts::warps[warp].*field += added.*field);
    }
}

extern "C" {

const char* (*emulator_counted_build)(const char*);

// Finishes all queued work, and hands over the oldest record.
bool emulator_take_launch(Launch* taken) {
    EXCLUSIVE;
    for (int device = 0; device < DEVICES; ++device) run_all(device);
    counts::launch = nullptr;
    if (counts::launches.empty()) return false;
    *taken = counts::launches.front();
    counts::launches.pop_front();
    return true;
}

void emulator_basic_block(const counts::Cost* cost) {
    if (counts::trace) counts::trace->push_back((counts::Event)cost);
}

// g++ calls these before each access, in the belief that they are ThreadSanitizer's.
#define HOOKS(size)                                                            \
    void emulator_read##size(void* at) { counts::note(at, counts::ACCESS); } \
    void emulator_write##size(void* at) { counts::note(at, counts::ACCESS | counts::WRITE); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)

// A card moves a struct in pieces of up to 16 bytes.
void emulator_read_range(char* at, size_t size) {
    for (size_t k = 0; k < size; k += 16) emulator_read16(at + k);
}
void emulator_write_range(char* at, size_t size) {
    for (size_t k = 0; k < size; k += 16) emulator_write16(at + k);
}
void emulator_init() {}
}
