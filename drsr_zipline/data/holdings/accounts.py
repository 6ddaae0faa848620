"""The choice, among a file's accounts, of those that the orders are for."""

from collections.abc import Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Category, StatementLine
from drsr_zipline.data.holdings.words import TITLES
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError


def choose_accounts(lines: Sequence[StatementLine], wanted: Sequence[str], path: Path) -> list[str]:
    """Return the accounts to read. Several are never added up unless each is `wanted`."""
    holdings = [line for line in lines if line.category not in (Category.REMARK, Category.TOTAL)]
    accounts = list(dict.fromkeys(line.account for line in holdings))
    if "*" in wanted:
        return accounts
    if wanted:
        chosen = [_find_account(name, accounts, path) for name in wanted]
        return list(dict.fromkeys(chosen))  # two names may find one account

    if len(accounts) > 1:
        raise InputError(
            f"{path} holds several accounts: {_list_accounts(accounts)}. A sale in one cannot pay for a "
            f"purchase in another, so choose with {flag('account', 'NAME')}. If they are one account, "
            "give '*'."
        )
    if accounts and TITLES["pooled"].fullmatch(accounts[0]):
        raise InputError(
            f"{path} adds up several accounts, as {accounts[0]!r}. Export one of them, or if you trade them "
            f"as one, give that name with {flag('account', 'NAME')}."
        )
    return accounts


def _find_account(name: str, accounts: Sequence[str], path: Path) -> str:
    """Return the account that has this name, or else has it as a word, or else as any part."""
    if not any(accounts):
        raise InputError(
            f"{path} names no account, so {name!r} cannot be told from others. Leave out the account."
        )
    text = name.strip().casefold()
    as_whole_name = [account for account in accounts if text == account.casefold()]
    as_word = [account for account in accounts if _has_word(account.casefold(), text)]
    as_part = [account for account in accounts if text in account.casefold()]

    matches = as_whole_name or as_word or as_part
    if not matches:
        raise InputError(
            f"{path} has no account {name!r}. Choose among its accounts: {_list_accounts(accounts)}."
        )
    if len(matches) > 1:
        raise InputError(
            f"{name!r} fits several accounts of {path}: {_list_accounts(matches)}. Give more of its name."
        )
    return matches[0]


def _has_word(account: str, word: str) -> bool:
    """Tell whether an account's name has this word. Leading zeros do not count: a spreadsheet drops them."""
    return f" {word.lstrip('0')} " in f" {account.lstrip('0')} "


def _list_accounts(accounts: Sequence[str]) -> str:
    return ", ".join(repr(account) if account else "one with no name" for account in accounts)
