"""Vectorised arithmetic for the kernels: SIMD lanes, random draws and P(best)."""
