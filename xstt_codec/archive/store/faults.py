"""Faults and retries: whatever a store's client raises, as an OSError, and whether to try again."""

import errno
from http import HTTPStatus

_ERRNO_OF_STATUS = {
    HTTPStatus.UNAUTHORIZED: errno.EACCES,
    HTTPStatus.FORBIDDEN: errno.EACCES,
    HTTPStatus.NOT_FOUND: errno.ENOENT,
    HTTPStatus.REQUEST_TIMEOUT: errno.ETIMEDOUT,
    HTTPStatus.GONE: errno.ENOENT,
    HTTPStatus.TOO_MANY_REQUESTS: errno.EBUSY,
    HTTPStatus.NOT_IMPLEMENTED: errno.ENOSYS,
    HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE: errno.ERANGE,
}
_ERRNO_OF_CLASS = {
    FileNotFoundError: errno.ENOENT,
    PermissionError: errno.EACCES,
    TimeoutError: errno.ETIMEDOUT,
}
_LASTING = {
    errno.EACCES,
    errno.EINVAL,
    errno.EISDIR,
    errno.ENOENT,
    errno.ENOSPC,
    errno.ENOSYS,
    errno.ENOTDIR,
    errno.EPERM,
    errno.ERANGE,
    errno.EROFS,
}


def as_os_error(error: Exception, place: str) -> OSError:
    """OSError picks the subclass, such as PermissionError, from the number."""
    if isinstance(error, FileNotFoundError) and hasattr(error.__cause__, "status"):
        # fsspec 2026.9 calls a file missing whenever a web server does not tell its size.
        error = error.__cause__  # type: ignore[assignment]
    status = getattr(error, "status", None)
    if isinstance(status, int):
        usual = errno.EIO if status >= HTTPStatus.INTERNAL_SERVER_ERROR else errno.EINVAL
        number = _ERRNO_OF_STATUS.get(status, usual)  # type: ignore[call-overload]
        return OSError(number, f"the server answered with status {status}", place)
    numbers = (number for kind, number in _ERRNO_OF_CLASS.items() if isinstance(error, kind))
    number = next(numbers, getattr(error, "errno", None) or errno.EIO)
    if number == errno.ENOENT:
        return FileNotFoundError(number, "No such file or directory", place)
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if "not satisfiable" in text:  # How s3fs reports a range past the end.
        number = errno.ERANGE
    return OSError(number, text, place)


def may_pass(error: OSError) -> bool:
    return error.errno not in _LASTING
