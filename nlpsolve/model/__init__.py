"""The formula language, and what a model declares."""
