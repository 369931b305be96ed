"""Functions traced into programs, and the kernel that runs them."""
