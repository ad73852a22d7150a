"""Ends a page early where its rows hold much text, so that no `limit` can exhaust memory."""

from bisect import bisect_right
from itertools import accumulate
from typing import Any

from sqlalchemy import ColumnElement, Select, func

from nextprobe.storage.transaction import Transaction

_TEXT_ON_A_PAGE = 8_000_000


def page_of(
    db: Transaction, query: Select[Any], limit: int, *texts: ColumnElement[Any]
) -> tuple[list[Any], bool]:
    """The first rows of a sorted query, at least one, and whether there are more."""
    lengths = (func.coalesce(func.length(text), 0) for text in texts)
    sizes = list(map(sum, db.execute(query.with_only_columns(*lengths).limit(limit + 1))))
    count = min(limit, max(1, bisect_right(list(accumulate(sizes)), _TEXT_ON_A_PAGE)))
    return list(db.execute(query.limit(count))), len(sizes) > count
