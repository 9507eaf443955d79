"""The questions that users ask, each a thin caller of the pipeline."""
