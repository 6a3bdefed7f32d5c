"""Starts that are one state of several members."""

from collections.abc import Mapping
from dataclasses import replace

from ergopulse._network.network import Group, State
from ergopulse._network.operator_strings import Operator
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.values.key_fault import KeyFault


def with_joint_starts(
    groups: list[Group], inside: Operator, parts: Mapping[str, Population]
) -> list[Group]:
    lowest = [group for group in groups if group.site.start.kind == "lowest"]
    if not inside.largest:  # the bare cells are lowest one by one
        ground = State("ground")
        return [
            replace(g, site=replace(g.site, start=ground)) if g in lowest else g for g in groups
        ]
    if lowest and len(lowest) < sum(group.site.battery for group in groups):
        message = '"lowest" is a state of the whole battery, so all its members must start in it'
        raise KeyFault((f"{parts[lowest[0].part].key}.start", message))
    return groups
