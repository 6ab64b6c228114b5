"""Measures of alerts and pages as events, over several series."""

import numpy as np

MUTED = 50
FALSE_PAGE = 0.11
"""NAB's standard profile: a missed event costs 1, and a false page at most this."""


def episodes(mask, within=0):
    """(episodes, 2): the first and last record of each. Up to `within` others may lie between."""
    at = np.flatnonzero(mask)
    apart = np.diff(at, prepend=-np.inf, append=np.inf) > within + 1
    return np.column_stack([at[apart[:-1]], at[apart[1:]]])


def page_figures(runs):
    """Recall, precision, F1 and false pages a week, of (truth, paged, near, step) for each series.

    A page is for an event if it begins `near` it. An event's second page lowers only precision.
    """
    events = found = pages = false = seconds = 0
    for truth, paged, near, step in runs:
        calm = np.ones(len(truth), bool)
        for first, last in episodes(truth, near):
            span = slice(max(first - near, 0), last + near + 1)
            events, found, calm[span] = events + 1, found + paged[span].any(), False
        pages, false = pages + paged.sum(), false + paged[calm].sum()
        seconds += calm.sum() * step
    pages = max(pages, found, 1)
    return found / events, found / pages, 2 * found / (events + pages), false * 604_800 / seconds


def nab_score(pairs):
    """Of (truth, alerted) pairs. 100 is a page at the very start of each event, and no other."""
    earned, events = 0.0, 0
    for truth, alerted in pairs:
        learning = min(len(truth) * 15 // 100, 750)
        pages, (firsts, lasts) = _pages(alerted), episodes(truth).T
        pages = pages[pages >= learning]
        events += np.count_nonzero(lasts >= learning)
        begun = np.searchsorted(firsts, pages, "right") - 1
        hit, earliest = np.unique(begun[truth[pages]], return_index=True)
        early = (lasts[hit] + 1 - pages[truth[pages]][earliest]) / (lasts - firsts + 1)[hit]
        earned += (1 + _curve(early) / _curve(1)).sum()
        for page, event in zip(pages[~truth[pages]], begun[~truth[pages]], strict=True):
            late = (page - lasts[event]) / (lasts - firsts)[event] if event >= 0 else np.inf
            earned -= FALSE_PAGE * _curve(late)
    return 50 * earned / events


def _curve(distance):
    """NAB's scaled sigmoid, by the distance from an event's end in lengths of the event."""
    return np.tanh(2.5 * distance)


def _pages(alerted):
    pages = [-MUTED - 1]
    for at in np.flatnonzero(alerted):
        pages += [at] * int(at - pages[-1] > MUTED)
    return np.array(pages[1:], int)
