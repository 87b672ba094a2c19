"""How each kind of value is read and checked: numbers, values by patch or year, matrices and patches."""
