"""Kinds of JAX's operations, for whatever follows values through a trace."""

_ELEMENTWISE_NAMES = """
abs acos acosh acospi add add_any and asin asinh asinpi atan atan2 atan2pi atanh atanpi bessel_i0e
bessel_i1e cbrt ceil clamp complex conj convert_element_type copy cos cosh cospi digamma div eq erf
erf_inv erfc exp exp2 exp2m1 expm1 floor fma fmuladd ge gt igamma igammac imag integer_pow is_finite
le lgamma log log1p log2 log2p1 logistic lt max min mul ne neg not one_minus_square or polygamma
polynomial pow real regularized_incomplete_beta rem round rsqrt select_n sign sin sinh sinpi sqrt
square stop_gradient sub tan tanh tanpi xor zeta
"""
# Each element of the result depends on the operands' elements at the same place alone.
ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())
# These run an inner jaxpr once, on their operands.
CALLS = frozenset(
    ["checkpoint", "closed_call", "custom_jvp_call", "custom_vjp_call", "jit", "pjit", "remat2"]
)
