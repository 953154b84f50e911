// CuPy's complex numbers ask for this header.
#define THRUST_VERSION 300000
