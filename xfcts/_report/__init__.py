"""Summaries and figures. They read result Datasets and nothing else."""
