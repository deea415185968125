"""C functions for the operations that C defines otherwise than Python does, or not at all.

Where Python raises an error on its own numbers, these give what numpy's numbers do.
"""


def _function(result: str, name: str, parameters: str, *lines: str) -> tuple[str, str]:
    body = "".join(f"    {line}\n" for line in lines)
    return name, f"static inline {result} {name}({parameters}) {{\n{body}}}"


def _on_ints(name: str, *lines: str) -> tuple[str, str]:
    return _function("int64_t", name, "int64_t a, int64_t b", *lines)


def _on_floats(name: str, *lines: str) -> tuple[str, str]:
    return _function("double", name, "double a, double b", *lines)


#: By name, each after those that it calls.
HELPERS = dict(
    [
        _on_ints("int_add", "return (int64_t)((uint64_t)a + (uint64_t)b);"),
        _on_ints("int_subtract", "return (int64_t)((uint64_t)a - (uint64_t)b);"),
        _on_ints("int_multiply", "return (int64_t)((uint64_t)a * (uint64_t)b);"),
        _on_ints(
            "int_floor_divide",
            "if (b == 0 || b == -1) return int_multiply(a, b);",
            "return a / b - (a % b != 0 && (a < 0) != (b < 0));",
        ),
        _on_ints(
            "int_remainder",
            "const int64_t rest = b == 0 || b == -1 ? 0 : a % b;",
            "return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;",
        ),
        _on_ints("int_shift_left", "return b < 0 || b > 63 ? 0 : (int64_t)((uint64_t)a << b);"),
        _on_ints(
            "int_shift_right",
            "if (b < 0 || b > 63) b = 63;",
            "return a < 0 ? ~(~a >> b) : a >> b;",
        ),
        _on_ints("int_min", "return b < a ? b : a;"),
        _on_ints("int_max", "return b > a ? b : a;"),
        _function("int64_t", "int_abs", "int64_t a", "return a < 0 ? int_subtract(0, a) : a;"),
        _function(
            "int64_t",
            "int_of_float",
            "double a",
            "if (fabs(a) < 9223372036854775808.0) return (int64_t)a;",
            "return a > 0.0 ? INT64_MAX : a < 0.0 ? INT64_MIN : 0;",
        ),
        _on_floats("float_min", "return b < a ? b : a;"),
        _on_floats("float_max", "return b > a ? b : a;"),
        _on_floats(
            "float_remainder",
            "const double rest = fmod(a, b);",
            "if (rest == 0.0) return copysign(0.0, b);",
            "return (rest < 0.0) != (b < 0.0) ? rest + b : rest;",
        ),
        _on_floats(
            "float_floor_divide",
            "if (b == 0.0) return a / b;",
            "const double rest = fmod(a, b);",
            "const double near = (a - rest) / b - (rest != 0.0 && (rest < 0.0) != (b < 0.0));",
            "if (near == 0.0) return copysign(0.0, a / b);",
            "return floor(near) + (near - floor(near) > 0.5);",
        ),
        _function(
            "double",
            "float_halvings",
            "int64_t count",
            "return ldexp(1.0, -(int)int_min(int_max(count, -2000), 2000));",
        ),
        _function("double", "float_square", "double a", "return a * a;"),
        _function("double", "float_root", "double a", "return a < -DBL_MAX ? -a : sqrt(a) + 0.0;"),
        _on_floats("numpy_minimum", "return a < b || a != a ? a : b;"),
        _on_floats("numpy_maximum", "return a > b || a != a ? a : b;"),
        _function(
            "int64_t",
            "index_from_end",
            "int64_t at, int64_t size",
            "if (at >= size) UNREACHABLE; /* or gcc warns of indices in branches that never run */",
            "return at < 0 ? at + size : at;",
        ),
        _function(
            "int64_t",
            "index_checked",
            "int64_t at, int64_t size",
            "if (at < -size || at >= size) __builtin_trap();",
            "return index_from_end(at, size);",
        ),
        _function(
            "int64_t",
            "slice_bound",
            "int64_t at, int64_t size",
            "return int_min(int_max(at < 0 ? at + size : at, 0), size);",
        ),
    ]
)
