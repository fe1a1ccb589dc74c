"""The `var` limit, with a fixed threshold or a budget."""

from typing import Literal

from streamproc.config import BookConfig, Money
from streamproc.limits.kinds.loss import has_loss_limit
from streamproc.limits.limit import Hedger, Limit, Order, Owner
from streamproc.limits.view import BookView
from streamproc.messages.records import Status
from streamproc.screen.guard import Guard, Interval


class VarLimit(Limit):
    """A ceiling on a book's VaR."""

    kind = "var"
    title = "VaR"
    setting = Money | Literal["budget"]
    caps_var = True

    def read(self, book: BookView) -> float:
        """Return the book's VaR."""
        return book.var

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return a range for VaR."""
        return Guard(var=allowed)

    def remedy(self, hedger: Hedger, status: Status) -> list[Order]:
        """Return the cheapest cut in risk."""
        return hedger.cheapest() or hedger.scaled_down()

    @classmethod
    def build(cls, setting: float | Literal["budget"] | None, owner: Owner) -> list[Limit]:
        """Return the book's one VaR limit, if it has one."""
        return [BudgetLimit(owner)] if setting == "budget" else super().build(setting, owner)

    @classmethod
    def check_config(cls, config: BookConfig) -> None:
        """Raise ValueError for a budget with no loss limit to take it from."""
        if config.limits.get(cls.kind) == "budget" and not has_loss_limit(config):
            raise ValueError('var = "budget" shares out the loss limits: give a `loss`')


class BudgetLimit(VarLimit):
    """A ceiling on VaR that is whatever the book can still lose under its nearest loss limit."""

    is_for_today_only = True

    def __init__(self, owner: Owner) -> None:
        super().__init__(self.kind, 0.0)
        self._owner = owner

    def threshold(self, book: BookView) -> float:
        """Return how much more the book may lose."""
        return max(0.0, book.value - self._owner.lowest_value(book))

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return ranges for VaR and for the book's value, which moves the threshold.

        The two can close the gap from both sides, so each is given half of it.
        """
        var, (low, high) = book.var, allowed
        var_floor, var_ceiling = (var + low) / 2, (var + high) / 2
        value_floor = book.value - (var_ceiling - var)
        value_ceiling = book.value + (var - var_floor)
        return Guard(var=(var_floor, var_ceiling), value=(value_floor, value_ceiling))
