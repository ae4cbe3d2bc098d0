"""The folder of a run: its summary, table, pictures and report."""
