"""Matrix kernels that know nothing of models or files."""
