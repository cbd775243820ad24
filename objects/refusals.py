"""The refusals that several calls share."""

from collections.abc import Sequence
from http import HTTPStatus

from shared.documents.mistakes import Mistake
from shared.refusals import RefusalError, refuse_fields


def bad_fields(mistakes: Sequence[Mistake]) -> RefusalError:
    return refuse_fields(HTTPStatus.BAD_REQUEST, mistakes)


def bad_field(field: str, detail: str) -> RefusalError:
    return bad_fields([Mistake(field, detail)])


def no_such_object() -> RefusalError:
    return RefusalError(HTTPStatus.NOT_FOUND, "there is no such object here; check its id")
