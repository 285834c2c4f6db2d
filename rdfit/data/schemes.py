"""The ways in which animals are sampled, and how each one's histories become an event on each occasion."""

from dataclasses import replace

import numpy as np

from rdfit.data import fates
from rdfit.data.base import CaptureData
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, CENSORED, FOUND_DEAD, MISSED, UNSAMPLED, without_sightings
from rdfit.data.sites import ReportsEnd
from rdfit.data.views import as_closed, changed
from rdfit.support.arrays import Array, frozen
from rdfit.support.errors import DataError


class Scheme:
    """One look for the living in each period. The other schemes say where they differ."""

    name = ""  # as part of a likelihood's
    coding = fates.CAPTURES
    how_to_read = "Fit a model of deaths to these, or read the live captures alone."
    closed_periods = False  # whether a period is a closed sample of several occasions
    has_one_period = False
    is_tracked = False
    ends_with_visits = False  # whether animals are followed for a while, and not to the end of the study
    no_expected_counts = ""  # if the data cannot be compared with expected counts, why

    def view(self, data: CaptureData, family: str) -> CaptureData:
        """The data as a model sees them, or an error if it cannot use them."""
        require_recaptures(data, family)
        return data.collapse()

    def restored(self, view: Encounters, codes: Array) -> Encounters:
        """Data of the user's kind, from codes like those of the view."""
        return changed(view, codes=frozen(codes))

    def schedule(self, view: Encounters) -> Array:
        """Codes whose non-events say when each animal would be looked for, whatever became of it."""
        return contents(view).codes

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        """For AICc, as in MARK: the releases that could be followed or, if entry is modelled, all captures."""
        return view.n_captures if models_entry else float(contents(view).counts().released[:-1].sum())


class LiveAndDead(Scheme):
    name = "live-dead"
    coding = fates.LIVE_DEAD
    how_to_read = "If the histories are MARK's LD pairs, read them with coding='live-dead' (--coding live-dead)."

    def view(self, data: CaptureData, family: str) -> CaptureData:
        if contents(data).partial_tracking:
            raise DataError(
                f"These animals were tracked for parts of intervals, which {family} would take for whole ones. "
                "Fit KnownFate."
            )
        return data

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        return float(contents(view).counts().released[: contents(view).timeline.last_followed].sum())

    def schedule(self, view: Encounters) -> Array:
        codes = without_sightings(contents(view).codes)
        is_closing = np.arange(codes.shape[1]) == codes.shape[1] - 1
        return np.where(contents(view).unsearched() | is_closing, UNSAMPLED, codes)


class WithSightings(LiveAndDead):
    name = coding = fates.RESIGHT
    how_to_read = "Read pairs with coding='live-dead-resight' (--coding), or a long table with dead= and seen=."


class Robust(Scheme):
    name = "robust-design"
    closed_periods = True

    def view(self, data: CaptureData, family: str) -> CaptureData:
        require_order(data)
        if not contents(data).timeline.declared:
            raise DataError(
                "A robust design needs its primary periods. Read the data with secondary=[...] (--secondary), "
                "the number of occasions in each; or fit CJS or Closed."
            )
        if data.n_captures <= data.n_animals:
            raise DataError(
                "There are no recaptures at all, so nothing can be estimated. "
                "Check that an animal's captures share one history."
            )
        return data

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        """All captures, less the losses."""
        lost = -view.freq[view.freq < 0].sum() if isinstance(view, Encounters) else contents(view).counts().lost.sum()
        return view.n_captures - lost


class OnePeriod(Scheme):
    name = "closed-population"
    closed_periods = True
    has_one_period = True

    def view(self, data: CaptureData, family: str) -> CaptureData:
        if not isinstance(data, Encounters):
            raise DataError(f"A population is closed only within a primary period. Fit {family} to data.session(i).")
        view = as_closed(data)
        if view.n_occasions < 2:
            raise DataError(f"{family} needs at least two occasions.")
        return view

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        return view.n_animals * view.n_occasions


class Tracked(LiveAndDead):
    """Pairs in which `10` survived an interval, `11` died in it, and `00` was not at risk."""

    name = "known-fate"
    is_tracked = True

    def view(self, data: CaptureData, family: str) -> CaptureData:
        """An occasion tells how the interval before it ended, if the animal was at risk in that one."""
        assert isinstance(data, Encounters)
        held = contents(data)
        if fates.KNOWN_FATE in held.origin.faults:
            raise DataError(held.origin.faults[fates.KNOWN_FATE])
        unwatched = fates.unwatched_deaths(held.codes)
        causes = {
            "the pair 01 is a death of an animal not at risk, which known fate cannot have.": unwatched,
            "a negative count has no meaning here. Write 00 for the intervals not at risk.": held.freq < 0,
        }
        fates.refuse_rows(held.origin.where, causes)
        codes = events_of_tracked(np.stack([held.codes[:, :-1] == CAUGHT, held.codes[:, 1:] == FOUND_DEAD], axis=-1))
        return changed(
            data,
            codes=frozen(codes),
            timeline=replace(held.timeline, closing=False, reports_end=ReportsEnd()),
            coding=fates.CAPTURES,
        )

    def restored(self, view: Encounters, codes: Array) -> Encounters:
        marked = np.logical_or.accumulate(codes == CAUGHT, axis=1)[:, :-1]
        pairs = np.full(codes.shape, UNSAMPLED, np.int8)
        pairs[:, :-1] = marked & np.isin(codes[:, 1:], (CAUGHT, FOUND_DEAD))
        pairs[codes == FOUND_DEAD] = FOUND_DEAD
        timeline = replace(contents(view).timeline, closing=True)
        return changed(view, codes=frozen(pairs), timeline=timeline, coding=self.coding)

    def schedule(self, view: Encounters) -> Array:
        return contents(view).by_site(_followed_on)

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        """The intervals at risk before any window, and one for each death."""
        assert isinstance(view, Encounters)
        exposure = contents(view).exposure()
        if exposure is not None:
            return float(view.freq @ (exposure[0].sum(axis=1) + exposure[1].any(axis=1)))
        return float(view.freq @ (np.isin(contents(view).codes, (CAUGHT, FOUND_DEAD)).sum(axis=1) - 1))


def events_of_tracked(pairs: Array) -> Array:
    """From `[row, interval, at risk or died]`, codes in which an occasion tells how the interval before it ended."""
    at_risk = pairs[..., 0]
    ending = np.where(at_risk, np.where(pairs[..., 1], np.int8(FOUND_DEAD), np.int8(CAUGHT)), np.int8(CENSORED))
    codes = np.column_stack([ending[:, 0], ending])
    since_release = np.arange(codes.shape[1]) - at_risk.argmax(axis=1)[:, None]
    return np.select([since_release < 0, since_release == 0], [MISSED, CAUGHT], codes).astype(np.int8)


def _followed_on(codes: Array, freq: Array) -> Array:
    """An animal that died would have been followed on, whenever most of those that outlived it were."""
    caught = codes == CAUGHT
    died = codes == FOUND_DEAD
    survivors = (caught & (np.cumsum(caught, axis=1) > 1)).T * freq
    gone = np.cumsum(died, axis=1) > died
    usual = survivors @ (caught | died) > survivors @ ~gone / 2  # [occasion survived, occasion followed]
    return np.where(gone & usual[died.argmax(axis=1)], MISSED, codes)


class Visits(Scheme):
    """Nests, which are seen on every visit until they fail."""

    name = "nest-survival"
    coding = fates.NEST
    how_to_read = "Read a table with FirstFound, LastPresent, LastChecked and Fate."
    ends_with_visits = True
    no_expected_counts = (
        "A nest's visits end with its fate, and only the last two are recorded, so there are no expected counts."
    )

    def view(self, data: CaptureData, family: str) -> CaptureData:
        return data

    def restored(self, view: Encounters, codes: Array) -> Encounters:
        return changed(view, codes=frozen(fates.checked_nests(codes, view.freq, contents(view).origin.where)))

    def schedule(self, view: Encounters) -> Array:
        return contents(view).by_site(_supposed_visits)

    def sample_size(self, view: CaptureData, models_entry: bool) -> float:
        """The days that nests are known to have survived, and one for each failure."""
        assert isinstance(view, Encounters)
        return float(view.freq @ ((contents(view).codes != UNSAMPLED).sum(axis=1) - 1))


def _supposed_visits(codes: Array, freq: Array) -> Array:
    """The data hold only three visits to each nest, so the rest are supposed.

    Visits come at the usual gap before a failure, up to a successful nest's last active day. A nest that failed
    would have been followed for as long as the successful ones usually were.
    """
    found, active, checked, failed = fates.to_visits(codes).to_numpy().T
    gap = int(np.median((checked - active)[failed == 1])) if failed.any() else 1
    usual = int(np.median((active - found)[failed == 0])) if not failed.all() else 0
    end = np.where(failed, np.maximum(checked, found + usual), checked).clip(max=checked.max())
    day = np.arange(1, codes.shape[1] + 1)[:, None]
    regular = ((day - found) % gap == 0) & (day >= found) & (day < end)
    return np.where(regular | (day == active) | (day == checked) | (day == end), MISSED, UNSAMPLED).T


SAMPLINGS = {"open": Scheme(), "robust": Robust(), "closed": OnePeriod(), "tracked": Tracked(), "visits": Visits()}


def scheme_of(sampling: str, finds_dead: bool, resights: bool) -> Scheme:
    if resights:
        return WithSightings()
    return LiveAndDead() if sampling == "open" and finds_dead else SAMPLINGS[sampling]


def require_order(data: CaptureData) -> None:
    faults = contents(data).origin.faults if isinstance(data, Encounters) else {}
    if fates.UNORDERED in faults and data.n_periods > 1:
        raise DataError(faults[fates.UNORDERED])


def require_recaptures(data: CaptureData, family: str) -> None:
    require_order(data)
    if data.n_periods < 2:
        raise DataError(f"{family} needs at least two primary periods, and these data have one. Fit Closed instead.")
    if not contents(data).counts().marked.any():
        raise DataError(
            f"There are no recaptures at all, so {family} cannot tell survival from capture. "
            "Check that an animal's captures share one history."
        )
