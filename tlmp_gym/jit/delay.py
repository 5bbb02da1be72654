"""How much work a process has asked for. While that is little, nothing waits for the compiler."""

MOST_WORK = 30_000  # of `day_work`: as Python that takes about half as long as compiling does


class _Process:
    work = 0.0


def add_work(work: float) -> None:
    """Count work that is about to be done."""
    _Process.work += work


def expect_work(work: float) -> None:
    """A job that is known to be large compiles at once."""
    if work > MOST_WORK:
        add_work(work)


def is_worth_compiling() -> bool:
    """Whether the work so far is too much to run as Python."""
    return _Process.work > MOST_WORK
