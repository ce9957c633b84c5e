"""Run the evaluation tests of the W3C's SPARQL suite, and print each that is not passed.

usage: w3c.py BINARY FOLDER
"""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import pyoxigraph as ox
from solutions import read, same

PREFIXES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "mf": "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#",
    "qt": "http://www.w3.org/2001/sw/DataAccess/tests/test-query#",
    "rs": "http://www.w3.org/2001/sw/DataAccess/tests/result-set#",
}
TESTS = """SELECT ?test ?query ?result (GROUP_CONCAT(STR(?file)) AS ?data) {
  ?manifest mf:entries/rdf:rest*/rdf:first ?test .
  ?test a mf:QueryEvaluationTest ; mf:action ?action ; mf:result ?result .
  ?action qt:query ?query OPTIONAL { ?action qt:data ?file }
} GROUP BY ?test ?query ?result ORDER BY ?test"""


def path(iri):
    return Path(unquote(iri.removeprefix("file://")))


def expected(file):
    if file.suffix in (".srx", ".srj"):
        return read(file.read_bytes(), ox.QueryResultsFormat.from_extension(file.suffix[1:]))
    # A store would change how numbers are spelled.
    about = {}
    for triple in ox.parse(path=file, base_iri=file.as_uri()):
        name = triple.predicate.value.removeprefix(PREFIXES["rs"])
        about.setdefault(triple.subject, {}).setdefault(name, []).append(triple.object)
    if answers := [each["boolean"][0].value for each in about.values() if "boolean" in each]:
        return answers == ["true"]
    solutions = [about.get(node, {}) for each in about.values() for node in each.get("solution", [])]
    solutions.sort(key=lambda each: int(each["index"][0].value) if "index" in each else 0)
    return [{about[b]["variable"][0].value: about[b]["value"][0] for b in s.get("binding", [])} for s in solutions]


def outcome(test, nothing):
    query, data = path(test["query"].value), [path(each) for each in test["data"].value.split()] if test["data"] else []
    done = subprocess.run([sys.argv[1], "sparql", *(data or [nothing]), query, "--format=json"], capture_output=True)
    if refused := done.returncode == 2 and re.search(r"\.rq: (.*) is not supported", done.stderr.decode()):
        return f"refused {refused[1]}"
    if done.returncode != 0:
        return f"FAILED {done.stderr.decode()}"
    ours, theirs, text = read(done.stdout), expected(path(test["result"].value)), query.read_text().upper()
    # How a computed number is spelled is left open.
    is_same = same(ours, theirs, in_order="ORDER BY" in text, by_value=bool(re.search(r"\sAS\s", text)))
    return "passed" if is_same else f"WRONG {ours} is not {theirs}"


def main():
    tests = []
    for manifest in sorted(Path(sys.argv[2]).resolve().glob("*/*/manifest.ttl")):
        store = ox.Store()
        store.load(path=manifest, base_iri=manifest.as_uri())
        tests += store.query(TESTS, prefixes=PREFIXES)
    with tempfile.NamedTemporaryFile(suffix=".nt") as nothing, ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(lambda test: outcome(test, nothing.name), tests))
    for test, found in zip(tests, outcomes, strict=True):
        if found != "passed":
            print(path(test["query"].value).name, found)
    print(outcomes.count("passed"), "passed of", len(tests))


main()
