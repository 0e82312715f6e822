"""The command line. A command loads, calls one function, and renders.

Each command imports what it needs when it runs, which keeps `--help` fast.
"""
