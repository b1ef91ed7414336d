"""A timing rule as a user would write it."""

from attrs import frozen

from emu.floats import TimingRule, exp, log, mul


@frozen(kw_only=True)
class Pairs(TimingRule):
    kind = "pairs"
    tau_ms: float = 10.0

    @staticmethod
    def change(rule, weight, at_post, since_pre, since_post, key):
        if at_post:
            return weight + mul(0.1, exp(-since_pre / rule.tau))
        return weight + mul(0.1, log(1 / (1 + since_post)))
