"""Objects that go to a cluster's workers with every task."""


class TravelsLight:
    """A dataclass that is pickled without its cached tables, which are many times its own size."""

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name in type(self).__annotations__}
