"""The stores' rules, on the variables of the written-out problem."""

import cvxpy as cp

from scheduler.rules import storage
from scheduler.rules.algebra import Program
from scheduler.written_out.variables import Hour, repeat_as_rows


def stores_within_energy(program: Program, hours: list[Hour]) -> None:
    study = hours[0].study
    stores = study.grid.units.stores
    p = cp.vstack([hour.p[stores] for hour in hours])
    stored = storage.stored_energy(program, study, p, cp.vstack([hour.charges for hour in hours]))
    for hour in hours:
        of_stores = (hour.regulating[:, None] == stores).astype(float)
        for end in (hour.number, hour.number + 1):
            at_end = repeat_as_rows(stored[end], hour.reserve_rows)
            storage.reserves_within_energy(
                program, study.storage, hour.up @ of_stores, hour.down @ of_stores, at_end
            )
