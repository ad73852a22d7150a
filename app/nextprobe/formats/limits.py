"""How much one request may hold."""

from dataclasses import dataclass

from nextprobe.problems import TooLarge


@dataclass(frozen=True, slots=True)
class Limits:
    max_body_bytes: int = 64 * 1024 * 1024
    max_records: int = 200_000
    max_nesting: int = 64

    def body_too_large(self, what: str = "the body") -> TooLarge:
        return TooLarge(
            f"{what} is larger than {self.max_body_bytes:,} bytes (NEXTPROBE_MAX_BODY_BYTES)"
        )

    def too_many_records(self) -> TooLarge:
        return TooLarge(
            f"the body has more than {self.max_records:,} records (NEXTPROBE_MAX_RECORDS); "
            "send it in parts"
        )

    def too_deep(self) -> str:
        return f"nested more than {self.max_nesting} levels deep (NEXTPROBE_MAX_NESTING)"

    def most_parts(self, per_record: int) -> int:
        """How many cells, tags or values a body may have.

        It never falls below the default, since a few records may be large.
        """
        return per_record * max(self.max_records, DEFAULT_LIMITS.max_records)

    def require_parts(self, count: int, per_record: int, what: str) -> None:
        """Bound the small parts of a body, which cost far more in memory than on the wire."""
        if count > self.most_parts(per_record):
            raise TooLarge(
                f"the body has more than {self.most_parts(per_record):,} {what}, too many for "
                f"{self.max_records:,} records (NEXTPROBE_MAX_RECORDS); send it in parts"
            )

    def require_json_parts(self, brackets: int, commas: int) -> None:
        self.require_parts(brackets, 10, "objects and lists")
        self.require_parts(commas, 40, "values")


DEFAULT_LIMITS = Limits()
