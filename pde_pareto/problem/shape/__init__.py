"""Shape parameters. The mesh stays as it was drawn, and integrals are pulled back onto it."""
