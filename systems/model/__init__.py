"""A diagram made ready to run: flattening, order, widths, calls, loops and fields."""
