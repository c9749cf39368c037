"""The user's CDS address and token, from where the service's instructions put them."""

import codecs
import dataclasses
import os
import re
from pathlib import Path

from rainscalegan.errors import InputError

SITE = "https://cds.climate.copernicus.eu"


@dataclasses.dataclass(frozen=True)
class Account:
    url: str
    token: str = dataclasses.field(repr=False)
    source: str
    """Where the token was found."""
    verifies_certificate: bool


def find_account() -> Account:
    path = Path(os.environ.get("CDSAPI_RC", "~/.cdsapirc")).expanduser()
    stored = _settings_in(path)
    token = os.environ.get("CDSAPI_KEY", stored.get("key"))
    how = (
        f"Register at {SITE}, then copy the two lines shown at {SITE}/how-to-api into {path}, "
        "or set CDSAPI_KEY."
    )
    if token is None:
        raise InputError(f"No CDS token was found. {how}")
    if not re.fullmatch(r"[!-9;-~]+", token):
        raise InputError(
            f"The CDS token is empty, has stray characters, or is an old UID:key. {how}"
        )
    return Account(
        os.environ.get("CDSAPI_URL", stored.get("url", f"{SITE}/api")).rstrip("/"),
        token,
        "CDSAPI_KEY" if "CDSAPI_KEY" in os.environ else str(path),
        stored.get("verify") != "0",
    )


def _settings_in(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    content = path.read_bytes()
    # PowerShell's `>` writes UTF-16.
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    uncommented = (re.sub(r"\s#.*", "", line) for line in lines)
    pairs = (line.split(":", 1) for line in uncommented if ":" in line)
    return {name.strip(): value.strip().strip("\"'") for name, value in pairs}
