"""The child process of `workbook.py`: a request line and a workbook in, its sheets as JSON out."""

import io
import json
import sys
from contextlib import suppress
from datetime import timedelta
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _limit_memory(size: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):  # A lower limit is in force already.
            resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _text(cell: object, numbers: set[str]) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():.15g}s"
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        numbers.add(text := repr(cell).removesuffix(".0"))
        return text
    return str(cell)


def _sheet(sheet: CalamineSheet) -> dict[str, Any]:
    numbers: set[str] = set()
    rows = [[_text(cell, numbers) for cell in row] for row in sheet.to_python()]
    first_row = sheet.start[0] + 1 if sheet.start else 1
    return {"name": sheet.name, "first_row": first_row, "rows": rows, "numbers": list(numbers)}


def _read(data: bytes, request: dict[str, Any]) -> dict[str, Any]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    wanted = request["sheet"]
    sheets, cells, characters = [], 0, 0
    for entry in workbook.sheets_metadata:
        if wanted is None:
            is_wanted = entry.visible == SheetVisibleEnum.Visible
        else:
            is_wanted = entry.name.casefold() == wanted.casefold()
        if not is_wanted or entry.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(entry.name)
        cells += sheet.height * sheet.width
        if cells > request["cells"]:
            raise MemoryError
        if sheet.height:
            sheets.append(_sheet(sheet))
            characters += sum(len(cell) for row in sheets[-1]["rows"] for cell in row)
        if characters > request["characters"]:
            raise MemoryError
    return {"names": workbook.sheet_names, "sheets": sheets}


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    _limit_memory(request["memory"])
    try:
        answer = _read(sys.stdin.buffer.read(), request)
    except MemoryError:
        answer = {"too_large": True}
    except BaseException as error:  # A panic in the parser is no `Exception`.
        answer = {"too_large": True} if "Cell limit" in str(error) else {"error": str(error)}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    main()
