"""Networks as data, and the compiled algorithms on them."""
