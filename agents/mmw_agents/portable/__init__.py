"""Agents and envs in a form that can be told apart by a checksum, and sent to other machines."""
