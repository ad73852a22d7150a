"""Makes, checks and revokes API keys, and reads the audit log."""

import hashlib
import hmac
import secrets
from typing import cast

from nextprobe.problems import Forbidden, NotFound
from nextprobe.schemas import access as schemas
from nextprobe.schemas.common import Page
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.storage import audit, keys
from nextprobe.units import optional_datetime, to_datetime
from nextprobe.vocabulary import Role

ADMIN_TOKEN = Caller("admin-token", "admin")
ANONYMOUS = Caller("anonymous", "admin")


def is_open(store: Store) -> bool:
    """Revoked keys count too: revoking the last one must not open the service."""
    return store.settings.admin_token is None and not store.keys


def identify(store: Store, token: bytes) -> Caller | None:
    admin_token = store.settings.admin_token
    if admin_token and hmac.compare_digest(token, admin_token.get_secret_value().encode()):
        return ADMIN_TOKEN
    key = store.keys.get(_hashed(token))
    if key is None or key.revoked_at is not None:
        return None
    return Caller(key.name, cast(Role, key.role), key.pools, key.token_hash)


def is_still_valid(store: Store, caller: Caller) -> bool:
    """For a request that waits: its key may have been revoked meanwhile."""
    if caller.token_hash is None:
        return caller is ADMIN_TOKEN or is_open(store)
    key = store.keys.get(caller.token_hash)
    return key is not None and key.revoked_at is None


def create_key(write: Write, caller: Caller, request: schemas.KeyRequest) -> schemas.NewKey:
    if request.pools is None and caller.pools is not None:
        raise Forbidden("pools: a key that is bound to pools cannot make one for all pools")
    pools = request.pools and frozenset(caller.pool(write.fleet, n).name for n in request.pools)
    # History and the audit log record a name, so each must stand for one key, revoked or not.
    stored = keys.load(write.db)
    taken, name = {ADMIN_TOKEN.name, ANONYMOUS.name, *(key.name for key in stored)}, request.name
    while name in taken:
        name += f"#{len(stored) + 1}"
    token = f"np_{secrets.token_urlsafe(32)}"
    key = keys.create(
        write.db, name, request.role, pools or None, _hashed(token.encode()), write.now
    )
    _note_change(write, caller, "key.create", key)
    return schemas.NewKey(**vars(_describe(key)), token=token)


def list_keys(store: Store, caller: Caller) -> Page[schemas.Key]:
    store.sync()
    items = [_describe(key) for key in store.keys.values() if _may_manage(caller, key)]
    return Page[schemas.Key](items=items)


def revoke_key(write: Write, caller: Caller, key_id: int) -> None:
    key = next((key for key in keys.load(write.db) if key.id == key_id), None)
    if key is None or not _may_manage(caller, key):
        raise NotFound(f"key: there is no key {key_id}", type="key-not-found")
    if key.revoked_at is None:
        keys.revoke(write.db, key_id, write.now)
        _note_change(write, caller, "key.revoke", key)


def read_audit(
    store: Store, caller: Caller, after: int | None, limit: int
) -> Page[schemas.AuditEntry]:
    with store.database.read() as db:
        entries = audit.newest(db, caller.pools, limit + 1, after)
    items = [
        schemas.AuditEntry(**entry._asdict() | {"at": to_datetime(entry.at)})
        for entry in entries[:limit]
    ]
    following = str(items[-1].id) if len(entries) > limit else None
    return Page[schemas.AuditEntry](items=items, next=following)


def _hashed(token: bytes) -> str:
    # A token is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(token).hexdigest()


def _may_manage(caller: Caller, key: keys.Key) -> bool:
    return caller.pools is None or (key.pools is not None and key.pools <= caller.pools)


def _note_change(write: Write, caller: Caller, action: str, key: keys.Key) -> None:
    write.touched.keys = True
    pools = key.pools and sorted(key.pools)
    only_pool = min(pools) if pools and len(pools) == 1 else None
    write.audit(caller, action, only_pool, key.name, id=key.id, role=key.role, pools=pools)


def _describe(key: keys.Key) -> schemas.Key:
    return schemas.Key(
        id=key.id,
        name=key.name,
        role=cast(Role, key.role),
        pools=None if key.pools is None else sorted(key.pools),
        created_at=to_datetime(key.created_at),
        revoked_at=optional_datetime(key.revoked_at),
    )
