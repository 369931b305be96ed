"""A compiled run: its tables for the kernel, and the turns that kernel and engine take."""
