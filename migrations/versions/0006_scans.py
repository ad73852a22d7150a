"""What port scans have seen of each component, and international names in their ASCII form."""

import sqlalchemy as sa
from alembic import op

from nextprobe.formats.addresses import match_key

revision = "0006"
down_revision = "0005"

_LONGEST_MATCH_KEY = 512


def upgrade() -> None:
    # It starts empty: a component without a row has every scanned port compared.
    op.create_table(
        "port_history",
        sa.Column(
            "component",
            sa.Integer(),
            sa.ForeignKey("components.key", ondelete="CASCADE"),
            primary_key=True,
            autoincrement=False,
        ),
        sa.Column("baseline", sa.LargeBinary()),
        sa.Column("open_by_address", sa.Text(), nullable=False),
    )
    _respell_international_names()


def _respell_international_names() -> None:
    connection = op.get_bind()
    size = (
        "octet_length({})"
        if connection.dialect.name == "postgresql"
        else "length(CAST({} AS BLOB))"
    )
    not_ascii = " OR ".join(f"{size.format(name)} > length({name})" for name in ("id", "address"))
    changes = []
    for row in connection.execute(
        sa.text(f"SELECT key, id, address FROM components WHERE {not_ascii}")
    ):
        by_id, by_address = (match_key(name)[:_LONGEST_MATCH_KEY] for name in row[1:])
        changes.append(
            {"key": row[0], "address": by_address, "id": None if by_id == by_address else by_id}
        )
    if changes:
        update = "UPDATE components SET address_key = :address, id_key = :id WHERE key = :key"
        connection.execute(sa.text(update), changes)
