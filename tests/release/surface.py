"""Lists all that a user's program can depend on, as `{name: facts}`.

A name is a path such as `GET /v1/schedule > query k`. Its facts are:

- `takes` or `gives`: the types and literal values that go in or come out;
- `required`: an input must be given, or an output is always there;
- `default`, `position`, `value`, and JSON Schema's limits such as `maximum`.
"""

import inspect
import json
import typing
from collections.abc import Iterable
from enum import Enum
from types import NoneType, UnionType

import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from nextprobe import cli, client
from nextprobe.cli.failures import ExitCode
from nextprobe.settings import Settings
from tests.release.compatibility import LOWER_LIMITS, STEP, UPPER_LIMITS

_JSON_TYPES = {str: "string", int: "integer", float: "number", bool: "boolean", NoneType: "null"}


def surface(api):
    return {
        **routes(api.get("/openapi.json")),
        **_metrics(api),
        **_settings(),
        **_command("nextprobe", typer.main.get_command(cli.app)),
        **{f"exit code {code.name}": {"value": code.value} for code in ExitCode},
        **_client(),
    }


def routes(document):
    found, models = {}, document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            found[route := f"{method.upper()} {path}"] = {}
            for each in operation.get("parameters", ()):
                name = f"{route}{STEP}{each['in']} {each['name']}"
                found |= _schema(name, each["schema"], models, "takes", each.get("required"))
            body = operation.get("requestBody", {})
            found[f"{route}{STEP}body"] = {"takes": [], "required": body.get("required", False)}
            for media_type, each in body.get("content", {}).items():
                found |= _schema(f"{route}{STEP}body {media_type}", each["schema"], models, "takes")
            for status, response in operation["responses"].items():
                if status.startswith("2"):
                    found[name := f"{route}{STEP}{status}"] = {}
                    for media_type, each in response.get("content", {}).items():
                        schema = each.get("schema", {})
                        found |= _schema(f"{name} {media_type}", schema, models, "gives")
    return found


def _schema(name, schema, models, direction, required=False):
    facts = {direction: [], **({"required": True} if required else {})}
    if direction == "takes" and schema.get("default") is not None:
        facts["default"] = schema["default"]
    found = {name: facts}
    for option in _options(schema, models):
        values = option.get("enum", [option["const"]] if "const" in option else [])
        facts[direction] += map(json.dumps, values) if values else [option.get("type", "any")]
        if direction == "takes":
            facts |= {key: option[key] for key in (*LOWER_LIMITS, *UPPER_LIMITS) if key in option}
        fields = option.get("properties", {})
        kind = fields.get("kind", {}).get("const")  # tells the members of a union apart
        if kind:
            found[f"{name}{STEP}{kind}"] = {}
        owner = f"{name}{STEP}{kind}" if kind else name
        for field, inner in fields.items():
            is_required = field in option.get("required", ())
            found |= _schema(f"{owner}{STEP}{field}", inner, models, direction, is_required)
        for key in ("items", "additionalProperties"):
            if isinstance(option.get(key), dict):
                found |= _schema(f"{name}{STEP}each", option[key], models, direction)
    facts[direction] = sorted(set(facts[direction]))
    return found


def _options(schema, models):
    """The alternatives of a schema, with references followed."""
    if "$ref" in schema:
        return _options(models[schema["$ref"].rpartition("/")[2]], models)
    if members := schema.get("anyOf") or schema.get("oneOf"):
        return [option for member in members for option in _options(member, models)]
    return [schema]


def _metrics(api):
    api.add("db")
    api.report("db")  # Some metrics are absent until the first report.
    return {
        f"metric {sample.name}": {"value": [family.type, *sorted(sample.labels)]}
        for family in text_string_to_metric_families(api.http.get("/metrics").text)
        for sample in family.samples
        if sample.name.startswith("nextprobe_") and not sample.name.endswith("_created")
    }


def _settings():
    schema = Settings.model_json_schema()
    name = f"settings {Settings.model_config['env_prefix']}"
    return _schema(name, schema, schema.get("$defs", {}), "takes")


def _command(name, command):
    found = {name: {}}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = _parameter(each.type_descriptor.annotation, each.required, each.default)
        if each in arguments:
            found[f"{name}{STEP}argument {arguments.index(each) + 1}"] = facts
        else:
            variables = [f"${each.envvar}"] if each.envvar else []
            for spelling in (*each.opts, *each.secondary_opts, *variables):
                found[f"{name}{STEP}{spelling}"] = facts
    for word, inner in getattr(command, "commands", {}).items():
        found |= _command(f"{name} {word}", inner)
    return found


def _client():
    found = {}
    for name in client.__all__:
        offered, name = getattr(client, name), f"client.{name}"
        found[name] = {}
        if not inspect.isclass(offered):
            continue
        if issubclass(offered, BaseModel):
            schema = offered.model_json_schema(mode="serialization")
            found |= _schema(name, schema, schema.get("$defs", {}), "gives")
        elif issubclass(offered, Exception):
            found |= {f"{name}{STEP}is a {base.__name__}": {} for base in offered.__mro__[1:-3]}
        for method, function in inspect.getmembers(offered, inspect.isfunction):
            is_public = method.startswith("__") or not method.startswith("_")
            if is_public and function.__module__.startswith("nextprobe.client"):
                found |= _method(f"{name}.{method}", function)
    return found


def _method(name, function):
    found, hints = {name: {}}, typing.get_type_hints(function)
    for position, each in enumerate(list(inspect.signature(function).parameters.values())[1:]):
        hint = hints.get(each.name)
        if typing.get_origin(hint) is typing.Unpack:
            for field, inner in typing.get_type_hints(typing.get_args(hint)[0]).items():
                found[f"{name}{STEP}{field}"] = _parameter(inner, False, None)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts = _parameter(hint, each.default is each.empty, each.default)
            place = {"position": position} if each.kind is not each.KEYWORD_ONLY else {}
            found[f"{name}{STEP}{each.name}"] = facts | place
    returned = typing.get_origin(hints["return"]) or hints["return"]
    for kind in getattr(returned, "__mro__", ()):  # Returning a subclass is no break.
        if kind.__name__ in (*client.__all__, "list", "Iterator", "bytes"):
            found[f"{name}{STEP}returns {kind.__name__}"] = {}
    return found


def _parameter(annotation, required, default):
    facts = {"takes": sorted(set(_types(annotation)))}
    if required:
        return facts | {"required": True}
    default = default.value if isinstance(default, Enum) else default
    return facts | ({"default": default} if isinstance(default, str | int | float) else {})


def _types(annotation):
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, UnionType):
        return [name for member in arguments for name in _types(member)]
    if origin is typing.Literal:
        return [json.dumps(value) for value in arguments]
    kind = origin or annotation
    if issubclass(kind, Enum):
        return [json.dumps(member.value) for member in kind]
    is_collection = origin is not None and issubclass(kind, Iterable)
    return ["collection" if is_collection else _JSON_TYPES.get(kind, kind.__name__)]
