"""What filling a slot needs to know of a whole pool, kept up to date so that it reads no more."""

from typing import TYPE_CHECKING

from nextprobe.model.arrays import Ints

if TYPE_CHECKING:
    from nextprobe.scheduling.state.caches import RowChange


class Workload:
    def follow(self, pool_id: int, change: "RowChange") -> None:
        """Take in a change of some rows, of this pool and maybe of others."""

    def touch(self, rows: Ints) -> None:
        """These rows have new scores."""
