"""Redo the experiments of Cho, Bibaut and Kallus (2025) on Ray, as tables and figures."""

from studies.differences import differences
from studies.real import real
from studies.running import main
from studies.synthetic import synthetic
from studies.type_one_error import type_one_error

PARTS = {
    "type-one-error": type_one_error,
    "synthetic": synthetic,
    "differences": differences,
    "real": real,
}

if __name__ == "__main__":
    main(__doc__, PARTS, "out/paper")
