"""The zip archive around an xlsx, xlsb or ods workbook."""

import io
import posixpath
import zipfile
from urllib.parse import unquote
from xml.etree import ElementTree

from epifit import limits
from epifit.errors import InputError


class Package:
    """Parts are found whatever their case and slashes, as spreadsheet programs find them."""

    def __init__(self, raw: bytes, label: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        members = self._archive.infolist()
        if sum(member.file_size for member in members) > 5 * limits.FILE_BYTES:
            raise InputError(f"{label} unpacks to more than {5 * limits.FILE_BYTES >> 20:,} MiB, which is the limit.")
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{label} is encrypted. Save a copy without the password.")
        # A part that is larger than it declares fails here, before calamine unpacks it without a bound.
        if broken := self._archive.testzip():
            raise ValueError(f"its part {broken} fails its checksum")
        self._members = {member.filename.replace("\\", "/").lstrip("/").lower(): member for member in members}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._members

    def read(self, part: str) -> bytes:
        if part not in self:
            raise ValueError(f"its part {part} is missing")
        return self._archive.read(self._members[part.lower()])

    def links(self, part: str) -> dict[str, str]:
        """The parts that this one refers to, by the id that it uses."""
        folder, name = posixpath.split(part)
        return {
            link.get("Id", ""): posixpath.normpath(posixpath.join("/", folder, unquote(link.get("Target", ""))))[1:]
            for link in ElementTree.fromstring(self.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        }

    def main_part(self) -> str | None:
        """The part that lists an Office workbook's sheets."""
        linked = self.links("").values() if "_rels/.rels" in self else ()
        parts = (*linked, "xl/workbook.xml", "xl/workbook.bin")
        return next((part for part in parts if "workbook" in part.lower() and part in self), None)
