"""The power flow, the AC limit, and the way from a solved circuit to oscillators."""
