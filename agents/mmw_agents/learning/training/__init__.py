"""The trainers, and the folder of a run."""
