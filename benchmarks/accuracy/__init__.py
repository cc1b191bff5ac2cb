"""Measures the sketches against theory, against exact answers and against Apache DataSketches."""
