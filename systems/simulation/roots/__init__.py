"""The search for the roots of guards inside each step."""
