"""The bundled plants. Each uses the same public API as a user's own."""

BUNDLED_MODELS = ("cstr", "double_integrator", "arm", "switching_cost")
