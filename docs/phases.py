"""Prints the table in standby.md from the supervisor's own: python docs/phases.py"""

from ocorg_ros.interfaces.mode import EVENTS, IN_CHARGE, PHASES


def table() -> str:
    rows = [["phase", "mode", "reference", *EVENTS], ["---"] * (3 + len(EVENTS))]
    for own, phase in enumerate(PHASES):
        targets = (phase.leads_to.get(event) for event in range(len(EVENTS)))
        cells = ["" if target is None else PHASES[target].name for target in targets]
        mode = "the governor's" if own == IN_CHARGE else "`standby`"
        rows.append([f"**{phase.name}**", mode, phase.reference, *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(table())
