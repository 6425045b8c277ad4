"""Files in and out: YAML, JSON, .nlp, CSV and AMPL's .nl and .sol."""
