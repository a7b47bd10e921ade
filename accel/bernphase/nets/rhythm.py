"""The chance that constant times have followed each other, without a break, since the start.

While they do, the net keeps a rhythm, and its probabilities jump at fixed times for ever. Erlangs lose that rhythm
after some beats, whatever their order, so their answers can agree with each other and all be wrong.
"""

from collections.abc import Sequence

import numpy as np

from bernphase.nets.expansion import ExpandedNet, Layout
from bernphase.nets.markings import Firings
from bernphase.transients.transient import StartedChain
from bernphase_kernels.arrays import Floats

# A time under this share of the beat hardly disturbs the rhythm.
_BRIEF = 0.05


def chance_in_rhythm(layout: Layout, constants: Sequence[int], beat: float, times: Floats) -> Floats:
    """At each finite time. The rhythm ends when a slow random transition fires, and none of these clocks runs on."""
    graph = layout.graph
    is_running = np.array([graph.running(t) > 0 for t in constants])

    def ends_it(group: Firings) -> bool:
        if group.transition in constants or graph.transitions[group.transition].law.median < _BRIEF * beat:
            return False
        return not (is_running[:, group.sources[0]] & is_running[:, group.targets[0]]).any()

    net = ExpandedNet(layout, ends_it)
    in_rhythm = np.append(is_running[:, net.marking_of].any(axis=0), False)
    started = StartedChain(net.chain.closed(), np.append(net.start, 0), None, "auto")
    return started.at(np.where(np.isfinite(times), times, 0), weights=1.0 * in_rhythm[:, None])[:, 0]
