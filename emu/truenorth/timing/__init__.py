"""Time on TrueNorth's mesh: RANC's clocked design to the cycle, and IBM's chip by its published
figures. Both send their packets through the same routers. docs/timing.md has the rules.
"""
