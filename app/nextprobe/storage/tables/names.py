"""What inventories say of components: their other names, and that they have gone."""

from sqlalchemy import Boolean, Column, Index, SmallInteger, Table, Text

from nextprobe.storage.tables.common import component_reference, metadata

aliases = Table(
    "aliases",
    metadata,
    component_reference(primary_key=True),
    Column("position", SmallInteger, primary_key=True),
    Column("alias", Text, nullable=False),  # as written
    Column("name", Text, nullable=False),  # as matched
    Column("inferred", Boolean, nullable=False),
    Index("aliases_by_name", "name"),
    sqlite_with_rowid=False,
)

# Components that an import retired because its file lacked them. Only these return unasked.
absences = Table("absences", metadata, component_reference(primary_key=True))
