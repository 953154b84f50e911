// Counts of what launches execute. counts.py explains them, and mirrors these structs.
#pragma once

#include <string>

struct Work {
    long long float64, float32, special, accesses, bytes;
};

struct Launch {
    char name[128];
    long long threads;  // 0 for a library's call
    Work total, busiest;
};

// Set while launches are counted. It gives the path of a module's counted build.
extern "C" const char* (*emulator_counted_build)(const char* path);

Launch* record_launch(const std::string& name, long long threads);

// The scheduler says what it runs, and when a warp's threads have all come to a wait.
void count_block(Launch* launch, int threads);
void count_thread(int thread);
void count_warp(int warp);
