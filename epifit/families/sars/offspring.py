"""Who infected whom, on average: the case-reproduction estimator of Cori et al. (2009), Text S3."""

import numpy as np

from epifit.families.sars.likelihood import IN_HOSPITAL, Cases, Tallies, force, kernel, per_source


@kernel
def offspring(
    c: Cases, t: Tallies, infected: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Text S3's attribution of each day's infections to those infectious on it.

    Returns the offspring by infector's group, infected group and day of the infector's infection;
    the infectors by group and that day; and the infections by source (the three, then each event) and group.
    """
    days = len(c.times)
    each, by_source = np.zeros((3, 3, days + 1)), np.zeros((3 + len(c.events), 3))
    for group in range(3):
        for day in range(days):
            count = t.infections[group, day]
            per_force = count / force(t.contact, t.outside, t.sources, group, day) if count else 0.0
            for source in range(3):
                own = per_force * per_source(t.contact, source, group, day)
                each[source, group, day + 1] = each[source, group, day] + own
                by_source[source, group] += own * t.sources[source, day]
            for event in range(len(c.events)):
                if c.events[event, 0] == group and c.events[event, 1] <= day <= c.events[event, 2]:
                    by_source[3 + event, group] += per_force * t.event_rates[event]
    children, infectors = np.zeros((3, 3, days)), np.zeros((3, days))
    for case in range(len(infected)):
        own_group, onset = c.group[case], c.onset[case]
        stop = min(onset + durations[case], c.last_day[case] + 1)
        moved = min(c.admission[case], stop)
        infectors[own_group, infected[case]] += 1
        for group in range(3):
            outside = each[own_group, group, moved] - each[own_group, group, onset]
            children[own_group, group, infected[case]] += (
                outside + each[IN_HOSPITAL, group, stop] - each[IN_HOSPITAL, group, moved]
            )
    return children, infectors, by_source
