"""From bytes to text, in whichever Unicode encoding an editor or a shell chose."""

import codecs

from shared.documents.mistakes import UnreadableError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Without a mark, the zero bytes of the first character tell (YAML 1.2, 5.2).
_ZEROS: dict[tuple[bool, ...], str] = {
    (True, True, True, False): "utf-32-be",
    (False, True, True, True): "utf-32-le",
    (True, False, True, False): "utf-16-be",
    (False, True, False, True): "utf-16-le",
}
_END_OF_FILE = "\x1a"  # which `copy` appends on Windows


def decode_text(data: bytes) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _ZEROS.get(tuple(byte == 0 for byte in data[:4]), "utf-8")
    try:
        return data.decode(encoding).lstrip("\ufeff").removesuffix(_END_OF_FILE)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UnreadableError(
            f"line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}; "
            "save it as UTF-8"
        ) from None
