"""`simulate`: exact solutions and paths, or what an instrument would record."""
