"""The ways to write a number that price files and brokers' files have in common.

The patterns are text, and keep to the syntax that both Python's `re` and pyarrow's RE2 know. Each reader adds
its own currency signs and forms of negative numbers, since the two accept different ones.
"""

from drsr_zipline.data.reading.vocabulary import CURRENCIES

# Of the point and the comma, whichever is not the decimal mark is the thousands mark.
OTHER_MARK = {".": ",", ",": "."}

TYPOGRAPHIC_MINUS = "\N{MINUS SIGN}"
TYPOGRAPHIC_APOSTROPHE = "\N{RIGHT SINGLE QUOTATION MARK}"  # a Swiss thousands mark

CURRENCY_CODE_PATTERN = "|".join(sorted(CURRENCIES))  # in capitals, as in USD


def thousands_marks(decimal_mark: str) -> str:
    """Return the characters that may separate thousands: the other mark, a space and an apostrophe."""
    return OTHER_MARK[decimal_mark] + " '"


def grouped_digits_pattern(decimal_mark: str) -> str:
    """Return the pattern of a whole number that has at least one thousands mark, such as 1,234,567."""
    mark = f"[{thousands_marks(decimal_mark)}]"
    first_group = r"[1-9]\d{0,2}"
    middle_groups = rf"({mark}\d{{2,3}})*"  # India has groups of two digits, as in 12,34,567
    last_group = rf"{mark}\d{{3}}"
    return first_group + middle_groups + last_group
