"""The one account of a file that orders are for."""

from collections.abc import Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Line, Role
from drsr_zipline.data.holdings.words import TITLES
from drsr_zipline.data.reading.job import flag
from drsr_zipline.errors import InputError


def choose_accounts(lines: Sequence[Line], wanted: Sequence[str], path: Path) -> list[str]:
    """Return the accounts to read. Several are never added up unless each is `wanted`."""
    present = list(
        dict.fromkeys(line.account for line in lines if line.role not in (Role.REMARK, Role.TOTAL))
    )
    if "*" in wanted:
        return present
    if wanted:
        return list(dict.fromkeys(_find(name, present, path) for name in wanted))
    if len(present) > 1:
        raise InputError(
            f"{path} holds several accounts: {_listed(present)}. A sale in one cannot pay for a purchase in "
            f"another, so choose with {flag('account', 'NAME')}. If they are one account, give '*'."
        )
    if present and TITLES["pooled"].fullmatch(present[0]):
        raise InputError(
            f"{path} adds up several accounts, as {present[0]!r}. Export one of them, or if you trade them "
            f"as one, give that name with {flag('account', 'NAME')}."
        )
    return present


def _find(name: str, present: Sequence[str], path: Path) -> str:
    """Return the account that has this name, or else has it as a word, or else as any part."""
    if not any(present):
        raise InputError(
            f"{path} names no account, so {name!r} cannot be told from others. Leave out the account."
        )
    part = name.strip().casefold()
    tests = (  # a spreadsheet drops the zeros that a number starts with
        lambda account: part == account,
        lambda account: f" {part.lstrip('0')} " in f" {account.lstrip('0')} ",
        lambda account: part in account,
    )
    for fits in tests:
        found = [account for account in present if fits(account.casefold())]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{name!r} fits several accounts of {path}: {_listed(found)}. Give more of its name."
            )
    raise InputError(f"{path} has no account {name!r}. Choose among its accounts: {_listed(present)}.")


def _listed(accounts: Sequence[str]) -> str:
    return ", ".join(repr(account) if account else "one with no name" for account in accounts)
