"""What a training can keep, which need not be anything that the learner found."""

FIXED_BID = "fixed_bid"  # the optimiser's, from which learning started
LEARNT_BID = "learnt_bid"  # one bid for all days, from the first stage of learning from scratch
CHECKPOINT = "checkpoint"  # the learner's network after some steps
UNTRAINED = "untrained"  # that network before any step
OWN_AGENT = "own_agent"  # one that the user trained, and that `as_policy` made a policy of


def kept_name(kept: str, algorithm: str, steps: int | None) -> str:
    """What was `kept` after so many `steps`, in a few words that say who found it."""
    if kept == OWN_AGENT:
        return "your agent"
    learner = algorithm.upper()
    return {
        FIXED_BID: "the optimiser's bid",
        LEARNT_BID: f"{learner}'s bid for all days",
        CHECKPOINT: f"{learner} at step {steps:,}",
        UNTRAINED: f"{learner} before training",
    }[kept]
