"""Making up a log."""

import pyarrow as pa

from sbi_ray.calibration.trials import groups_of, made_up
from sbi_ray.calibration.unit_rows import unit_tables
from sbi_ray.logs.writing import to_table
from sbi_ray.simulation.made_up import Setup
from sbi_ray.waiting.audience import Audience


def made_up_log(setup: Setup, seed: int, experiments: int, audience: Audience) -> pa.Table:
    """Of the experiments that a calibration scores with this seed."""
    made = (
        one for group in groups_of(experiments) for one in made_up(setup, seed, experiments, group)
    )
    tables = []
    with audience.watching("Simulating", usually_brief=True) as watch:
        for table in unit_tables(setup, seed, experiments) if setup.others else map(to_table, made):
            tables.append(table)
            if watch:
                watch(len(tables), experiments)
    log = pa.concat_tables(tables)
    return log.drop_columns("experiment") if experiments == 1 else log
