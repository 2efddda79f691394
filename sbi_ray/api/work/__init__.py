"""The work behind each command and its Python function, which differ only in their audience."""
