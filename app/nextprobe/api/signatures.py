"""What an endpoint takes, read from its signature, so that nothing needs FastAPI's internals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from fastapi import params
from pydantic import BaseModel, TypeAdapter
from typing_extensions import is_typeddict

from nextprobe.api.calls import RoleCheck


@dataclass
class Signature:
    role_check: RoleCheck | None = None
    body: TypeAdapter[Any] | None = None
    query: type[BaseModel] | None = None  # a model that holds all the options
    options: set[str] = field(default_factory=set)


def read_signature(endpoint: Callable[..., Any], path_format: str) -> Signature:
    signature = Signature()
    for name, hint in get_type_hints(endpoint, include_extras=True).items():
        kind, *marks = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        query = next((mark for mark in marks if isinstance(mark, params.Query)), None)
        needs = next((mark.dependency for mark in marks if isinstance(mark, params.Depends)), None)
        is_model = isinstance(kind, type) and issubclass(kind, BaseModel)
        if name == "return" or f"{{{name}}}" in path_format:
            continue
        if isinstance(needs, RoleCheck):
            signature.role_check = needs
        elif is_model and query:
            signature.query = kind
            signature.options |= {each.alias or key for key, each in kind.model_fields.items()}
        elif is_model or is_typeddict(kind):
            signature.body = TypeAdapter(kind)
        else:
            signature.options.add((query and query.alias) or name)
    return signature
