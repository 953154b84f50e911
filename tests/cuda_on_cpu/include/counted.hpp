// What a kernel's counted build has beyond device_code.hpp; see counts.py.

// counts.py orders basic blocks only within a function.
#undef __global__
#define __global__ __attribute__((flatten))

// A card has one instruction for each of these, so what stands in for it must not be counted.
#define SPECIAL(name, value)                                                                   \
    extern "C" __attribute__((const, noipa, no_sanitize_coverage)) inline float special_##name( \
        float a, float b = 0) { return value; }
SPECIAL(log2, log2f(a)) SPECIAL(log, logf(a)) SPECIAL(exp2, exp2f(a)) SPECIAL(exp, expf(a))
SPECIAL(sin, sinf(a)) SPECIAL(cos, cosf(a)) SPECIAL(rsqrt, 1 / sqrtf(a))
SPECIAL(divide, fabsf(b) > 0x1p126f ? 0 : a / b)

template <class T>
double counted_rsqrt(T value) { return rsqrt((double)value); }
inline float counted_rsqrt(float value) { return special_rsqrt(value); }

#undef __log2f
#define __log2f special_log2
#define __logf special_log
#define exp2f special_exp2
#define __expf special_exp
#define __sinf special_sin
#define __cosf special_cos
#define rsqrt counted_rsqrt
#define rsqrtf special_rsqrt
#define __fdividef special_divide
