"""The names that people give to columns that are no variables."""

import re

import numpy as np

_YEAR = r"years?|yrs?|yy(?:yy)?|jahr|ann[eé]e|anno|a[nñ]o|jaar"
STATION_NAME = re.compile(
    r"(.*[ _.])?(stn|stations?|sites?|gauges?|buoy|location|ticker|symbol|poste)"
    r"([ _.]?(no|nr|num|number|code|id|name))?|staid",
    re.IGNORECASE,
)
# A name alone is not enough: NO may be Norway, and DD a share. Unless they are in order, the
# numbers under such a name must be whole and no larger than the bound.
_NAMED = {
    "year": (_YEAR, 9999),
    "month": (r"months?|mon?|mn?th|monat|mois|mes|maand", 12),
    "day": (r"day|dd|dy|tag|jour|d[ií]a|dag", 366),
    "hour": (r"hours?|hh|hr|stunde|heure", 24),
    "minute": (r"minutes?", 59),
    "date": (
        r"(.*[ _.])?(dates?|datum)([ _.].*)?|fecha|date_?time|time_?stamp|[ya]{2,4}mm(dd|jj).*"
        r"|epoch|unix.?time",
        np.inf,
    ),
    "day of the year": (r"doy|day.?of.?(the.)?year|[jy]day|julian.?day", 366),
    "time": (r"time|zeit|hhmm|week|quarter", 2400),
    "index": (r"index|idx|row(.?names?)?|obs|rec(ord)?|seq|cycle|n[or°]\.?|#", -1),
    "identifier": (
        r"(.*[ _.])?id|stn|staid|station|(site|station|gauge)[ _.]?(id|no|number|code)|num_poste"
        r"|unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__",
        np.inf,
    ),
    "bookkeeping": (
        r"(period|days|number|no\.?) (of|over which) .*(meas|accum|obs|read).*|n_?obs",
        366,
    ),
    "flag": (r"(.*[ _.])?(flags?|qc|qual\w*|cd|codes?|status|grade)([ _.].*)?|qn?_.*|.*_qf?", 9999),
}
_NAMES = {role: re.compile(names, re.IGNORECASE) for role, (names, _) in _NAMED.items()}
YEAR_WORD = re.compile(rf"(^|[\W_]|water|hydro)({_YEAR}|wy)($|[\W_])", re.IGNORECASE)


def role_by_name(name: str) -> str | None:
    return next((role for role, names in _NAMES.items() if names.fullmatch(name)), None)


def largest_value(role: str) -> float:
    return _NAMED[role][1]


def names_the_date(name: str) -> bool:
    return role_by_name(name.strip()) in ("date", "year", "time")
