"""The keys of a study's ``[reserves]``."""

from scenarios.study.section import Amounts, Positive, Section


class ReservesSection(Section):
    up_price: Amounts = 1.0
    down_price: Amounts = 0.5
    activation_min: Positive = 15.0
