"""What a reader should know about the networks on which a run tested its rights."""

from collections.abc import Iterable

from arr_core.engine.arrays import name_a_few
from arr_core.engine.network.model import Network
from arr_core.engine.network.outages import SPLITS


def network_warnings(used: Iterable[tuple[Network, str]]) -> list[str]:
    """For each network, with the month whose load weights its zones."""
    untested, in_part, cut_off, free = [], [], [], []
    for network, month in dict.fromkeys(used):
        outages, branches = network.limits().outages, network.branches
        untested += [name for name, reason in outages.skipped.items() if reason == SPLITS]
        in_part += list(outages.kept_closed)
        cut_off += [f"{bus} in {location}" for location, bus in network.cut_off(month)]
        if network.phase_shifters == "hold":
            shifters = branches["phase_shifter"] & branches["in_service"]
            free += branches.loc[shifters & ~network.held_shifters, "branch"].tolist()
    texts = {
        "Contingencies that open only radial branches would split the network, and are not "
        "tested": untested,
        "Contingencies that would cut off buses are tested with the fewest of their branches kept "
        "closed": in_part,
        "Buses that are cut off get no weight in their zone or hub": cut_off,
        "These phase shifters flow freely, since holding them would cut off buses": free,
    }
    return [
        f"{text}: {name_a_few(dict.fromkeys(names), 3)}." for text, names in texts.items() if names
    ]
