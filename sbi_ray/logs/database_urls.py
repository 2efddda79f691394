"""Checking a database's URL. It is never quoted, as it may hold a password."""

import re

_DRIVERS = {name: name for name in ("sqlite", "postgresql", "snowflake", "bigquery")}
_DRIVERS["postgres"] = "postgresql"
_SECRET = re.compile(r"(?is)://[^/@]*:.*@|(password|pwd|secret|token|private_?key|passcode)\s*=")
PASSWORD_VARIABLES = {
    "postgresql": "PGPASSWORD",
    "snowflake": "SNOWFLAKE_PASSWORD",
    "bigquery": "GOOGLE_APPLICATION_CREDENTIALS",
}


def driver_of(url: str) -> str:
    """The name of its ADBC driver. Raises ValueError, which validation reports."""
    scheme, sign, _ = url.partition("://")
    if not sign or (driver := _DRIVERS.get(scheme.lower())) is None:
        raise ValueError(
            "the database is of no known kind. Write it as sqlite:///FILE, "
            "postgresql://USER@HOST/NAME, snowflake://USER@ACCOUNT/NAME or bigquery://PROJECT"
        )
    if driver != "sqlite" and _SECRET.search(url):
        raise ValueError(
            "the database's URL holds a secret, which runs and reports would keep. Take it out, "
            f"and set the environment variable {PASSWORD_VARIABLES[driver]}"
        )
    return driver
