"""The Python interface, whose names `public` gathers. The command line shares `work/`."""
