"""Running work in other processes, and telling one agent or input from another."""
