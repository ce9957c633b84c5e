"""Solutions as plain values that can be compared."""

from collections import Counter
from decimal import Decimal

import pyoxigraph as ox

XSD = "http://www.w3.org/2001/XMLSchema#"
NUMBERS = {XSD + name for name in ("integer", "decimal", "float", "double")}


def plain(term, by_value):
    if isinstance(term, ox.BlankNode):
        return "_:"
    if by_value and isinstance(term, ox.Literal) and term.datatype.value in NUMBERS:
        try:
            return f"{Decimal(term.value).normalize():.12g} {term.datatype}"
        except ArithmeticError:
            pass
    return str(term)


def rows(solutions):
    names = [variable.value for variable in solutions.variables]
    return [{name: row[name] for name in names if row[name] is not None} for row in solutions]


def read(data, format=ox.QueryResultsFormat.JSON):
    result = ox.parse_query_results(data, format)
    return bool(result) if isinstance(result, ox.QueryBoolean) else rows(result)


def same(ours, theirs, in_order=False, by_value=False):
    """Blank nodes are alike if they are used equally often. `by_value` allows any spelling of a number."""
    if isinstance(ours, bool) or isinstance(theirs, bool):
        return ours == theirs

    def shape(solutions):
        blanks = Counter(term for row in solutions for term in row.values() if isinstance(term, ox.BlankNode))
        found = [sorted((name, plain(term, by_value), blanks[term]) for name, term in row.items()) for row in solutions]
        return found if in_order else sorted(found)

    return shape(ours) == shape(theirs)
