"""Write invented ward observations as N-Triples, with faults planted for the rules to find.

usage: generate.py TRIPLES OUT.nt

It prints, as JSON, the observations that each rule must select. As in the data of Bonner et al. (2014), there are 61
predicates, and observations make up 43% of the triples.
"""

import json
import random
import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta

WARD = "http://example.org/ward#"
XSD = "http://www.w3.org/2001/XMLSchema#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
# All amounts are in tenths. A condition's range starts beyond any sensor's accuracy.
PROPERTIES = {"systolic": (900, 1400), "diastolic": (600, 900), "meanPressure": (700, 1050), "pulse": (500, 1100)}
CONDITION = (40, 200)
SENSORS = 200
RECORD_FIELDS = 48


def triples(subject: str, kind: str, **values: str) -> str:
    pairs = [(TYPE, iri(kind)), *((iri(name), value) for name, value in values.items())]
    return "".join(f"{iri(subject)} {predicate} {value} .\n" for predicate, value in pairs)


def iri(name: str) -> str:
    return f"<{WARD}{name}>"


def amount(tenths: int) -> str:
    return f'"{tenths / 10}"^^<{XSD}decimal>'


def accuracy(sensor: int) -> int:
    return 5 + sensor % 25


def reference() -> Iterator[str]:
    near, far = CONDITION
    for name, (least, most) in PROPERTIES.items():
        yield triples(f"{name}Range", "AcceptableRange", limits=iri(name), minimum=amount(least), maximum=amount(most))
        conditions = {"Hypotension": (least - far, least - near), "Hypertension": (most + near, most + far)}
        for condition, (low, high) in conditions.items() if name != "pulse" else ():
            ends = {"minimum": amount(low), "maximum": amount(high)}
            yield triples(name + condition, "ConditionRange", condition=iri(condition), limits=iri(name), **ends)
    for sensor in range(SENSORS):
        yield triples(f"sensor{sensor}", "Sensor", accuracy=amount(accuracy(sensor)))


def observation(number: int, chance: random.Random, faults: dict[str, list[str]]) -> str:
    name, sensor = chance.choice(list(PROPERTIES)), chance.randrange(SENSORS)
    least, most = PROPERTIES[name]
    reading = chance.randint(least, most)
    if chance.random() < 0.03:
        excesses = {"within_accuracy": (1, accuracy(sensor)), "unexplained": (CONDITION[1] + 1, 450)}
        excesses |= {} if name == "pulse" else {"with_condition": CONDITION}
        cause, is_low = chance.choice(list(excesses)), chance.random() < 0.5
        excess = chance.randint(*excesses[cause])
        reading = least - excess if is_low else most + excess
        for rule in ("below_minimum", f"below_{cause}") if is_low else ("above_maximum", f"above_{cause}"):
            faults[rule].append(f"{WARD}observation{number}")
    time = f'"{(datetime(2024, 1, 1) + timedelta(seconds=7 * number)).isoformat()}"^^<{XSD}dateTime>'
    links = {"property": iri(name), "sensor": iri(f"sensor{sensor}"), "result": iri(f"result{number}")}
    return (
        triples(f"observation{number}", "Observation", time=time, **links)
        + triples(f"result{number}", "Result", value=iri(f"value{number}"))
        + triples(f"value{number}", "Value", reading=amount(reading))
    )


def record(number: int, chance: random.Random) -> str:
    """Other things that a ward notes, about which no rule asks."""
    fields = {f"field{(number * 12 + step) % RECORD_FIELDS}": f'"{chance.randrange(10**6)}"' for step in range(10)}
    extra = {f"field{(number * 12 + 10 + number // 4 % 2) % RECORD_FIELDS}": '"none"'}
    return triples(f"record{number}", "Record", **fields, **extra) if number % 50 else patient(number)


def patient(number: int) -> str:
    return triples(f"patient{number}", "Patient", bed=f'"{number % 40}"')


def main() -> None:
    wanted, chance = int(sys.argv[1]), random.Random(2014)
    faults: dict[str, list[str]] = defaultdict(list)
    with open(sys.argv[2], "w") as out:
        written, number = sum(text.count("\n") for text in reference()), 0
        out.writelines(reference())
        while written < wanted:
            text = observation(number, chance, faults) + record(number, chance)
            out.write(text)
            written, number = written + text.count("\n"), number + 1
    print(json.dumps(faults))


if __name__ == "__main__":
    main()
