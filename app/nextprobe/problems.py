"""What the service refuses, and why. Each message names the field and the cause."""


class Problem(Exception):
    """A refusal that the caller can act on. The API sends it as a problem document."""

    status = 400


class Unauthorized(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Conflict(Problem):
    status = 409


class TooLarge(Problem):
    status = 413


class InvalidInput(Problem, ValueError):
    status = 422


class Unavailable(Problem):
    """Overload or a lost database. The same request can succeed later."""

    status = 503


def quoted(value: object) -> str:
    """A caller's value, short and safe enough to repeat in a message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
