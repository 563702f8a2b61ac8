"""This package's own procedure. It rests on simulation, not on the paper's theorems."""
