// What a kernel that is built for the host shares with the code that launches it.
#pragma once

struct Dimensions {
    unsigned x, y, z;
};

// CUDA copies each parameter by the size that the kernel declares, and checks no types.
struct Entry {
    void (*call)(void** parameters);
    int count, sizes[64];
    bool is_pointer[64];
};
