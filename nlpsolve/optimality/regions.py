"""Which pieces of a smooth form meet at a point, and what their multipliers say about them.

Let piece h be held, and piece j tie with it. The multipliers that solve the program for h also
solve the one for j, if that of h is not negative. Then no adjoining piece leads down: this is
the strong stationarity of programs with complementarity constraints.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.derivatives.smooth_form import SmoothForm
from nlpsolve.linalg.arrays import Array, finite_part, largest

TIED = 1e-4
"""Of a kink's size or of 1. It is generous, since trying a piece in vain costs only time."""
MOST_REGIONS = 40
"""Tried around one point, where multipliers are not unique and so prove nothing."""
NEGLIGIBLE = 1e-6
"""A multiplier below this share of those beside it counts as zero."""


@dataclass(frozen=True)
class SmoothRegion:
    """A part of the model on which it is smooth, and a point in it."""

    form: SmoothForm
    z: Array
    held: Array
    """The pieces that are held to be the largest of their maxima."""
    norms: Array
    """Those whose direction is held to the length 1."""

    @classmethod
    def around(cls, form: SmoothForm, x: Array) -> "SmoothRegion":
        z = form.lift(x)
        pieces = form.largest_pieces(_rows(form, z))
        held = pieces[form.needs_holding[form.piece_kinks[pieces]]]
        return cls(form, z, held, np.flatnonzero(form.needs_holding[form.norm_kinks]))

    @classmethod
    def meeting_at(cls, form: SmoothForm, x: Array, share: float) -> "SmoothRegion | None":
        """All the regions that meet at x as one, or None if x lies on no kink."""
        region = cls.around(form, x)
        if not len(near := region.kinks_within(share)):
            return None
        z, is_met = region.z.copy(), np.isin(np.arange(len(region.z)), near)
        z[form.directions[is_met[form.component_kinks]]] = 0.0
        z[form.norm_kinks[is_met[form.norm_kinks]]] = 0.0
        held = form.largest_pieces(_rows(form, z))
        norms = np.flatnonzero(~is_met[form.norm_kinks])
        return cls(form, z, held[~is_met[form.piece_kinks[held]]], norms)

    def widened(self) -> "SmoothRegion":
        """With no piece held where another ties with it. It contains all the adjoining regions."""
        is_tied = np.isin(self.form.piece_kinks[self.held], self.kinks_within())
        return replace(self, held=self.held[~is_tied])

    def parts(self) -> Iterator["SmoothRegion"]:
        """Of regions that meet: one for each choice among the tied pieces that need holding."""
        form, ties = self.form, self._ties(TIED)
        kinks = form.piece_kinks[ties]
        is_open = form.needs_holding[kinks] & ~np.isin(kinks, form.piece_kinks[self.held])
        choices = [ties[kinks == kink] for kink in np.unique(kinks[is_open])]
        for chosen in product(*choices) if choices else ():
            yield replace(self, held=np.r_[self.held, chosen])

    def program(self) -> CompiledProgram:
        is_free = not (len(self.held) or len(self.norms))
        return self.form.relaxed if is_free else self.form.holding(self.held, self.norms)

    @property
    def identity(self) -> bytes:
        return self.held.tobytes()

    def kinks_within(self, share: float = TIED) -> Array:
        """Those that the point is this close to."""
        form, z = self.form, self.z
        counts = np.bincount(form.piece_kinks[self._ties(share)], minlength=len(z))
        tips = form.norm_kinks[z[form.norm_kinks] <= share]
        return np.concatenate((np.flatnonzero(counts > 1), tips))

    def is_strongly_stationary(self, y: Array) -> bool:
        return not self._doubtful(y)[2].any()

    def neighbours(self, y: Array) -> Iterator["SmoothRegion"]:
        """The adjoining regions that these multipliers do not rule out, the likeliest first."""
        places, rivals, is_negative = self._doubtful(y)
        negative = np.flatnonzero(is_negative | (not y.any()))
        for chosen in (np.arange(len(places)), negative, *negative[:, None]):
            held = self.held.copy()
            held[places[chosen]] = rivals[chosen]
            yield replace(self, held=held)

    @np.errstate(all="ignore")
    def norm_size(self) -> float:
        """The largest of the norms, or of the terms that cancel in one."""
        form = self.form
        terms = form.relaxed.evaluate(self.z).row_terms
        return largest(finite_part(terms[form.component_rows]))

    def _doubtful(self, y: Array) -> tuple[Array, Array, Array]:
        """The places in `held` of pieces that tie with another and have no positive multiplier.

        With them come those others, and whether the multiplier is clearly negative.
        """
        form, ties = self.form, np.setdiff1d(self._ties(TIED), self.held)
        rivals = form.largest_pieces(-np.abs(y), ties)
        _, own, theirs = np.intersect1d(
            form.piece_kinks[self.held], form.piece_kinks[rivals], return_indices=True
        )
        rivals, prices = rivals[theirs], y[form.piece_rows[self.held[own]]]
        usual = min(largest(y[form.piece_rows]), 1.0)
        margin = NEGLIGIBLE * np.maximum(np.abs(y[form.piece_rows[rivals]]), usual)
        is_doubtful = prices <= margin
        return own[is_doubtful], rivals[is_doubtful], (prices < -margin)[is_doubtful]

    def turned(self, y: Array) -> "SmoothRegion | None":
        """With each norm that is at zero pointing where the objective falls fastest, if it does.

        With multipliers p on the rows r - t u, the slope by t is w + p'u, which is least at
        u = -p/|p|.
        """
        form, z = self.form, self.z.copy()
        pulls = y[form.component_rows]
        strengths = form.lengths(pulls)
        along = np.bincount(form.component_kinks, pulls * z[form.directions], len(z))
        weights = form.relaxed.evaluate(self.z).lagrangian_gradient(y) - along
        is_freed = (z <= TIED) & (weights - strengths < -NEGLIGIBLE * strengths) & (strengths > 0)
        if not (is_turned := is_freed[form.component_kinks]).any():
            return None
        kinks = form.component_kinks[is_turned]
        z[form.directions[is_turned]] = -pulls[is_turned] / strengths[kinks]
        return replace(self, z=z)

    def _ties(self, share: float) -> Array:
        form = self.form
        gaps = _rows(form, self.z)[form.piece_rows]
        return np.flatnonzero(gaps <= share * np.maximum(np.abs(self.z[form.piece_kinks]), 1.0))


@np.errstate(all="ignore")
def _rows(form: SmoothForm, z: Array) -> Array:
    return form.relaxed.evaluate(z).constraints
