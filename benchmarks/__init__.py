"""Measurements of nlpsolve against its peers, taken in one run. See docs/benchmarks.md."""
