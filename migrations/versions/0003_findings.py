"""What reports found and when they began."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("observations", sa.Column("indicators", sa.Text()))
    op.add_column("observations", sa.Column("started_at", sa.Double()))
    op.add_column(
        "observations", sa.Column("novelty", sa.SmallInteger(), nullable=False, server_default="0")
    )
