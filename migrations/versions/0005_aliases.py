"""Aliases, and which components were retired for being missing from an inventory."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "aliases",
        sa.Column("component", sa.Integer(), nullable=False),
        sa.Column("position", sa.SmallInteger(), nullable=False),
        sa.Column("alias", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("inferred", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["component"], ["components.key"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("component", "position"),
        sqlite_with_rowid=False,
    )
    op.create_index("aliases_by_name", "aliases", ["name"])
    op.create_table(
        "absences",
        sa.Column("component", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["component"], ["components.key"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("component"),
    )
