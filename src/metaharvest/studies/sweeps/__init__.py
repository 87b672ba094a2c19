"""How results change with one or two values."""
