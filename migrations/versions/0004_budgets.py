"""What tells a pool whose probes are silent from one that is between two runs."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in ("longest_pause", "usual_pause", "resumed_at"):
        op.add_column("pools", sa.Column(name, sa.Double(), nullable=False, server_default="0"))
